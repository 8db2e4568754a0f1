"""What a controller is told and what it answers. `mmgsim schema --controller` describes every field."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._methods import function_of

Values = NDArray[np.float64]
SetPoints = Mapping[str, float | tuple[float | None, float]]
"""By device: kW, or (kW, kvar). Positive is given to the feeder. A device left out stays under the run's control."""


@dataclass(frozen=True)
class Device:
    """One device before a step. Its kW are heat if it has no electric side."""

    name: str
    kind: str
    role: str
    parameters: dict[str, float]
    """The numbers in its table, such as `kwh`."""
    size_kw: float
    min_kw: float
    """The least that it is expected to reach in this step."""
    max_kw: float
    energy_kwh: float | None
    is_on: bool | None
    last_kw: float | None
    last_kvar: float | None
    was_clipped: bool
    forecast_kw: Values
    """What a demand (negative) or a renewable source would do over the horizon. Empty for the others."""
    planned_kw: Values
    planned_kvar: Values = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Measurement:
    """The connection point in the step before. `cost` is the bill plus fuel, starts, wear and shedding."""

    p_kw: float
    q_kvar: float
    v_pu: float
    cost: float


@dataclass(frozen=True)
class Observation:
    """What a microgrid knows before a step. Every array begins with that step."""

    microgrid: str
    step: int
    steps: int
    time: pd.Timestamp
    step_hours: float
    devices: dict[str, Device]
    last: Measurement | None
    import_prices: Values
    export_prices: Values
    forecasts: dict[str, Values]
    """By series column. They are the truth only under perfect foresight."""
    import_limit_kw: float | None
    export_limit_kw: float | None
    is_islanded: bool
    planned_kw: Values
    planned_prices: Values
    memory: dict[str, Any]
    """Yours to change. It is saved with the run as JSON, so it outlasts a resume."""
    planned_kvar: Values = field(default_factory=lambda: np.empty(0))

    @property
    def net_load_kw(self) -> Values:
        """The forecast electric demand less sun and wind, over the horizon."""
        followers = [one.forecast_kw for one in self.devices.values() if one.role in ("demand", "renewable")]
        return -sum(followers, np.zeros(len(self.import_prices)))


class Controller(Protocol):
    """Any object with this method."""

    def act(self, observation: Observation, /) -> SetPoints: ...


ControllerLike = Controller | Callable[[Observation], SetPoints]


def act_of(controller: ControllerLike) -> Callable[[Observation], SetPoints]:
    return function_of(controller, "controller", "act", "observation")


def optional(message: Any, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def array(repeated: Any) -> Values:
    # NumPy reads a list twice as fast as a repeated field.
    return np.array(repeated[:])


def read_device(message: Any) -> Device:
    return Device(
        name=message.name,
        kind=message.kind,
        role=message.role,
        parameters=dict(sorted(message.parameters.items())),
        size_kw=message.size_kw,
        min_kw=message.min_kw,
        max_kw=message.max_kw,
        energy_kwh=optional(message, "energy_kwh"),
        is_on=optional(message, "is_on"),
        last_kw=optional(message, "last_kw"),
        last_kvar=optional(message, "last_kvar"),
        was_clipped=message.was_clipped,
        forecast_kw=array(message.forecast_kw),
        planned_kw=array(message.planned_kw),
        planned_kvar=array(message.planned_kvar),
    )


def read_observation(message: Any) -> Observation:
    last = optional(message, "last")
    return Observation(
        microgrid=message.microgrid,
        step=message.step,
        steps=message.steps,
        time=pd.Timestamp(message.time),
        step_hours=message.step_hours,
        devices={device.name: read_device(device) for device in message.devices},
        last=None if last is None else Measurement(last.p_kw, last.q_kvar, last.v_pu, last.cost),
        import_prices=array(message.import_prices),
        export_prices=array(message.export_prices),
        forecasts={name: array(message.forecasts[name].values) for name in sorted(message.forecasts)},
        import_limit_kw=optional(message, "import_limit_kw"),
        export_limit_kw=optional(message, "export_limit_kw"),
        is_islanded=message.is_islanded,
        planned_kw=array(message.planned_kw),
        planned_kvar=array(message.planned_kvar),
        planned_prices=array(message.planned_prices),
        memory=json.loads(message.memory or "{}"),
    )


def action_fields(set_points: SetPoints, memory: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an Action. The agent checks the names and the numbers."""
    if not hasattr(set_points, "items"):
        raise TypeError(f'act must return kW by device, such as {{"battery": -50.0}} or {{}}, not {set_points!r}')
    p_kw, q_kvar = {}, {}
    for name, value in set_points.items():
        try:
            kw, kvar = value if isinstance(value, tuple) else (value, None)
            if kw is not None or kvar is None:
                p_kw[str(name)] = number(kw)
            if kvar is not None:
                q_kvar[str(name)] = number(kvar)
        except (TypeError, ValueError):
            raise TypeError(f"the set-point of {name} must be kW or (kW, kvar), not {value!r}") from None
    return {"p_kw": p_kw, "q_kvar": q_kvar, "memory": json.dumps(memory, default=listed)}


def number(value: Any) -> float:
    if isinstance(value, str):
        raise TypeError
    return float(value)


def listed(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"observation.memory is saved as JSON, so it cannot hold a {type(value).__name__}")
