"""The episodes of an environment: the day on which each begins, and its run."""

import copy
import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import gymnasium
import numpy as np
import pandas as pd

from ._api import outline_of
from ._choices import Control, Foresight
from ._command import InputError
from ._inputs import Feeder, Inputs, Series, Study, set_words
from ._lockstep import Lockstep
from ._observation import Observation, SetPoints
from ._results import Result

Days = Literal["all"] | Iterable[str | datetime.date]

SEEDS = 2**31
# With less history than this, a forecast only repeats the last measurement.
HISTORY_HOURS = 24
HOUR = pd.Timedelta(hours=1)


class Episodes:
    """Runs of one study, one at a time. The keywords are those of the environments."""

    def __init__(
        self,
        study: Study,
        *,
        days: Days | None,
        episode_steps: int | None,
        control: Control,
        foresight: Foresight,
        set: Mapping[str, Any] | None,
        series: Series | None,
        feeder: Feeder,
    ) -> None:
        self._inputs = Inputs()
        words = [
            *self._inputs.study_words(study, set, series, feeder),
            f"--control={control}",
            f"--foresight={foresight}",
        ]
        with self._inputs:
            outline = outline_of(words)
        if episode_steps is not None and not (isinstance(episode_steps, int | np.integer) and episode_steps > 0):
            raise InputError(f"`episode_steps` is a whole number above 0, not {episode_steps!r}")
        self._words = ["run", *words, *set_words({} if episode_steps is None else {"time.steps": episode_steps})]
        hours = (episode_steps or outline["steps"]) * outline["step_minutes"] / 60
        history_hours = 0 if foresight == "perfect" else HISTORY_HOURS
        self.starts = [] if days is None else starts_on(days, outline, hours, history_hours)
        self.study_microgrids: list[str] = list(outline["microgrids"])
        self._run: Lockstep | None = None
        self._next_run: Lockstep | None = None
        self._observations: dict[str, Observation] = {}
        self._is_open = False

    def sample(self, microgrids: Sequence[str]) -> dict[str, Observation]:
        """The first observations of an episode, from which an environment learns its spaces."""
        run = Lockstep([*self._words, *start_words(self.starts[:1])], microgrids)
        try:
            with self._inputs:
                return run.observe()
        finally:
            run.discard()

    def begin(
        self, microgrids: Sequence[str], random: np.random.Generator, options: Mapping[str, Any], *, is_reseeded: bool
    ) -> dict[str, Observation]:
        """Drops the present episode, and starts one whose seed and day are drawn from `random`."""
        words = self._draw(random, options)
        run, self._next_run, self._observations = self._next_run, None, {}
        if run is None or run.words != words:
            discard(run)
            run = Lockstep(words, microgrids)
        discard(self._run)
        self._run, self._is_open = run, True
        if not is_reseeded:
            # Starting a run takes longer than a day of steps. A caller that leaves the seeds to `random` will probably
            # do so again, so the next run can start now, on another core.
            self._next_run = Lockstep(self._draw(copy.deepcopy(random), options), microgrids)
        with self._inputs:
            self._observations = run.observe()
        return self._observations

    def _draw(self, random: np.random.Generator, options: Mapping[str, Any]) -> list[str]:
        seed = random.integers(SEEDS)
        start = [self.starts[random.integers(len(self.starts))]] if self.starts else []
        return [*self._words, f"--seed={seed}", *start_words(start), *set_words(options)]

    @property
    def is_over(self) -> bool:
        """Whether the last step has been simulated."""
        return any(observation.step == observation.steps for observation in self._observations.values())

    def present(self) -> dict[str, Observation]:
        """What each microgrid knows before the next step."""
        if not self._observations or self.is_over:
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        return self._observations

    def step(self, set_points: Mapping[str, SetPoints]) -> dict[str, Observation]:
        assert self._run is not None
        # A step that fails leaves nothing to go on from.
        self._observations = {}
        self._run.answer(set_points)
        self._observations = self._run.observe()
        return self._observations

    def result(self) -> Result:
        """A run writes its tables and its report only now, since most episodes' are never read."""
        if self._run is None or (self._observations and not self.is_over):
            raise InputError("there is no result before an episode has ended")
        self._end_run()
        return Result(self._run.folder)

    def close(self) -> None:
        discard(self._next_run)
        self._next_run = None
        self._end_run()

    def _end_run(self) -> None:
        if self._run is not None and self._is_open:
            end = self._run.finish if self.is_over else self._run.interrupt
            self._observations, self._is_open = {}, False
            end()


def discard(run: Lockstep | None) -> None:
    if run is not None:
        run.discard()


def start_words(starts: Sequence[pd.Timestamp]) -> list[str]:
    return [word for start in starts for word in set_words({"time.start": start})]


def starts_on(days: Days, outline: Mapping[str, Any], hours: float, history_hours: float) -> list[pd.Timestamp]:
    """The study's time of day on each of `days`, for episodes that last so many `hours`."""
    origin = pd.Timestamp(outline["start"])
    origin = origin.tz_convert(outline["zone"]) if outline["zone"] else origin
    first_hours, last_hours = outline["series_hours"] or (-math.inf, math.inf)

    def start_on(day: datetime.date) -> pd.Timestamp:
        # Where the clocks repeat that time it is the first, and where they skip it the next that there is.
        return pd.Timestamp.combine(day, origin.time()).tz_localize(origin.tz, True, "shift_forward")

    def is_covered(start: pd.Timestamp, before_hours: float) -> bool:
        return bool(first_hours + before_hours <= (start - origin) / HOUR <= last_hours - hours)

    if isinstance(days, str) and days == "all":
        if outline["series_hours"] is None:
            raise InputError('the study uses no series, so `days` cannot be "all"; give a list of dates')
        dates = pd.date_range((origin + first_hours * HOUR).date(), (origin + last_hours * HOUR).date()).date
        if starts := [start for start in map(start_on, dates) if is_covered(start, history_hours)]:
            return starts
        raise InputError(
            f"the series cover {last_hours - first_hours:g} h, so no day has {history_hours:g} h of history before it "
            f"and {hours:g} h for an episode; lower `episode_steps`, or give `days` as a list of dates"
        )
    starts = [start_on(day) for day in read_dates(days)]
    if outside := [start for start in starts if not is_covered(start, 0)]:
        span = " to ".join((origin + end * HOUR).isoformat() for end in (first_hours, last_hours))
        raise InputError(
            f"the series cover {span}, and so not {hours:g} h from {outside[0].isoformat()}; leave it out of `days`"
        )
    return starts


def read_dates(days: Days) -> list[datetime.date]:
    advice = '`days` is "all", or a list of dates such as ["2016-12-01"]'
    try:
        dates = [] if isinstance(days, str) else [datetime.date.fromisoformat(str(day)[:10]) for day in days]
    except (TypeError, ValueError) as error:
        raise InputError(f"{advice}: {error}") from None
    if not dates:
        raise InputError(f"{advice}, not {days!r}")
    return dates
