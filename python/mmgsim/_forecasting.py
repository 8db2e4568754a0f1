"""What your own forecaster is told and what it answers. `mmgsim schema --forecaster` describes every field."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._methods import function_of

Forecast = Callable[[pd.Series, pd.DatetimeIndex], ArrayLike | None]


class Forecaster(Protocol):
    """Any object with this method."""

    def forecast(self, history: pd.Series, times: pd.DatetimeIndex, /) -> ArrayLike | None:
        """A value for each of the `times`, which follow the `history`; or None if that is too short."""


ForecasterLike = Forecaster | Forecast


def forecast_of(forecaster: ForecasterLike) -> Forecast:
    return function_of(forecaster, "forecaster", "forecast", "history, times")


def answer_values(question: Any, forecast: Forecast) -> list[float]:
    """The values of an Answer. The run checks their count and their numbers."""
    now = pd.Timestamp(question.time)
    if question.zone:
        now = now.tz_convert(question.zone)
    step, known = pd.Timedelta(minutes=question.step_minutes), len(question.history)
    times = pd.date_range(now - known * step, periods=known + question.steps, freq=step)
    given = forecast(pd.Series(np.array(question.history), times[:known], name=question.column), times[known:])
    if given is None:
        return []
    values = np.asarray(given, dtype=float)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"a forecast has a value for each of the {question.steps} times, not the shape {values.shape}")
    return list(values)
