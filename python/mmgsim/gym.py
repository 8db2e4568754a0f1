"""One microgrid of a study as a Gymnasium environment. It needs the `gym` extra."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._choices import Control, Foresight
from ._command import InputError
from ._episodes import Days, Episodes
from ._inputs import Feeder, Series, Study
from ._observation import Observation, SetPoints, Values
from ._results import Result

Vector = NDArray[np.float32]

STEERED_ROLES = ("storage", "dispatchable", "cogeneration")
# Prices and loads have no natural bounds, and Gymnasium asks for finite ones.
FEATURE_BOUND = 1e12


class Environment:
    """What the Gymnasium and PettingZoo environments share."""

    lookahead_steps: int
    _episodes: Episodes

    def features(self, observation: Observation) -> Vector:
        """What the learner sees. After the last step, the observation's arrays are empty."""
        devices, last = observation.devices.values(), observation.last
        scale_kw = max(device.size_kw for device in devices) or 1.0
        day_angle = 2 * np.pi * (observation.time.hour + observation.time.minute / 60) / 24
        present = [
            np.sin(day_angle),
            np.cos(day_angle),
            1 - observation.step / observation.steps,
            last.v_pu if last else 1.0,
            last.p_kw / scale_kw if last else 0.0,
            *(one.energy_kwh / (one.parameters["kwh"] or 1.0) for one in devices if one.energy_kwh is not None),
            *((one.last_kw or 0.0) / scale_kw for one in devices),
        ]
        ahead = [observation.import_prices, observation.export_prices, observation.net_load_kw / scale_kw]
        return np.concatenate([present, *(fitted(values, self.lookahead_steps) for values in ahead)], dtype=np.float32)

    def reward(self, observation: Observation) -> float:
        """The reward for the step that `observation` follows: the microgrid's own cost, negated."""
        assert observation.last is not None
        return -observation.last.cost

    @property
    def starts(self) -> list[pd.Timestamp]:
        """The times that `days` allows an episode to start at."""
        return list(self._episodes.starts)

    @property
    def result(self) -> Result:
        """The tables and the report of the episode that has just ended."""
        return self._episodes.result()

    def close(self) -> None:
        self._episodes.close()

    def _feature_space(self, observation: Observation) -> gymnasium.spaces.Box:
        return gymnasium.spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, self.features(observation).shape, np.float32)


class MicrogridEnv(Environment, gymnasium.Env[Vector, Vector]):
    """An episode is one run of the study, on the AC feeder, with the other microgrids under `control`.

    An action has an entry from -1 to 1 for each of `devices`: its set-point as a share of its size. By default they
    are the stores and the units. Override `features` or `reward` to change what is seen or sought.

    days: the dates from which `reset` draws an episode's first, or "all" that the series cover. By default the study's.
    episode_steps: an episode's length. By default the study's.
    """

    def __init__(
        self,
        study: Study,
        microgrid: str,
        *,
        devices: Sequence[str] | None = None,
        lookahead_steps: int = 24,
        days: Days | None = None,
        episode_steps: int | None = None,
        control: Control = "rule",
        foresight: Foresight = "rolling",
        set: Mapping[str, Any] | None = None,
        series: Series | None = None,
        feeder: Feeder = None,
        render_mode: None = None,
    ) -> None:
        self.microgrid = microgrid
        self.lookahead_steps = lookahead_steps
        self._episodes = Episodes(
            study,
            days=days,
            episode_steps=episode_steps,
            control=control,
            foresight=foresight,
            set=set,
            series=series,
            feeder=feeder,
        )
        first = self._episodes.sample([microgrid])[microgrid]
        self.devices = steered(first, devices)
        self.action_space = action_space(self.devices)
        self.observation_space = self._feature_space(first)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """Starts a run. `options` are overrides for this episode, such as {"time.start": "2016-12-01T00:00:00"}."""
        super().reset(seed=seed)
        first = self._episodes.begin([self.microgrid], self.np_random, options or {}, is_reseeded=seed is not None)
        observation = first[self.microgrid]
        return self.features(observation), {"time": observation.time.isoformat()}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Simulates a step. After the last, `result` holds the run's."""
        asked = set_points(self._episodes.present()[self.microgrid], self.devices, action)
        observation = self._episodes.step({self.microgrid: asked})[self.microgrid]
        info = info_after(observation, self.devices)
        return self.features(observation), self.reward(observation), self._episodes.is_over, False, info


def usual_devices(observation: Observation) -> list[str]:
    """The stores and the units that have an electric side."""
    return [name for name, one in observation.devices.items() if one.size_kw > 0 and one.role in STEERED_ROLES]


def steered(observation: Observation, wanted: Sequence[str] | None) -> list[str]:
    """The devices that an action speaks for."""
    electric = [name for name, device in observation.devices.items() if device.size_kw > 0]
    names = usual_devices(observation) if wanted is None else list(wanted)
    if not names or any(name not in electric for name in names):
        raise InputError(f"give `devices` from the electric ones of {observation.microgrid}: {', '.join(electric)}")
    return names


def action_space(devices: Sequence[str]) -> gymnasium.spaces.Box:
    return gymnasium.spaces.Box(-1.0, 1.0, (len(devices),), np.float32)


def set_points(observation: Observation, devices: Sequence[str], action: Vector) -> SetPoints:
    if np.shape(action) != (len(devices),):
        raise InputError(f"an action has one number for each of {devices}, not the shape {np.shape(action)}")
    sizes_kw = [observation.devices[name].size_kw for name in devices]
    return dict(zip(devices, np.multiply(action, sizes_kw), strict=True))


def info_after(observation: Observation, devices: Sequence[str]) -> dict[str, Any]:
    clipped = [name for name in devices if observation.devices[name].was_clipped]
    return {"time": observation.time.isoformat(), "clipped": clipped}


def fitted(values: Values, length: int) -> Values:
    """Cut to a length, or filled up with zeros past the horizon."""
    return values[:length] if len(values) >= length else np.concatenate([values, np.zeros(length - len(values))])


gymnasium.register("mmgsim/Microgrid-v0", entry_point="mmgsim.gym:MicrogridEnv")
