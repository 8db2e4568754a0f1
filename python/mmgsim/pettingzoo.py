"""Several microgrids of a study as a PettingZoo parallel environment. It needs the `pettingzoo` extra."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import gymnasium
import pettingzoo
from gymnasium.utils.seeding import np_random

from ._choices import Control, Foresight
from ._command import InputError
from ._episodes import Days, Episodes
from ._inputs import Feeder, Series, Study
from .gym import Environment, Vector, action_space, info_after, set_points, steered, usual_devices

Infos = dict[str, dict[str, Any]]

# PettingZoo's own test passes this key to `reset`, to see that an environment takes options. No study has it.
TEST_OPTION = "options"


class MicrogridsEnv(Environment, pettingzoo.ParallelEnv[str, Vector, Vector]):
    """Each of `microgrids` is an agent, with the actions, features and reward of `mmgsim.gym.MicrogridEnv`.

    By default they are all that have a store or a unit, and any others stay under `control`. `devices` names the
    devices to steer, by microgrid. The other keywords are those of `MicrogridEnv`.
    """

    metadata = {"name": "mmgsim_microgrids_v0", "render_modes": []}
    _remake: Callable[[], Self]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        environment = super().__new__(cls)
        environment._remake = functools.partial(cls, *arguments, **keywords)
        return environment

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        """A pickled copy is made anew, as PettingZoo's own environments are. Wrappers for training make copies so."""
        return self._remake, ()

    def __init__(
        self,
        study: Study,
        microgrids: Sequence[str] | None = None,
        *,
        devices: Mapping[str, Sequence[str]] | None = None,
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
        if isinstance(microgrids, str) or not isinstance(devices, Mapping | None):
            raise InputError(
                '`microgrids` is a list such as ["farm"], and `devices` a dict such as {"farm": ["battery"]}'
            )
        self.lookahead_steps, self.render_mode = lookahead_steps, render_mode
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
        names, wanted = list(self._episodes.study_microgrids if microgrids is None else microgrids), devices or {}
        first = self._episodes.sample(names) if names else {}
        if microgrids is None:
            names = [name for name in names if name in wanted or usual_devices(first[name])]
        if not names:
            raise InputError("there is no agent; name a microgrid and its `devices`, or give one a store or a unit")
        if strays := wanted.keys() - names:
            raise InputError(f'`devices` names "{min(strays)}", but the agents are {", ".join(names)}')
        self.possible_agents: list[str] = names
        self.agents: list[str] = []
        self.devices = {name: steered(first[name], wanted.get(name)) for name in names}
        self.action_spaces = {name: action_space(self.devices[name]) for name in names}
        self.observation_spaces = {name: self._feature_space(first[name]) for name in names}
        self.np_random, _ = np_random()

    def observation_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Vector], Infos]:
        """Starts a run. `options` are overrides for this episode, such as {"time.start": "2016-12-01T00:00:00"}."""
        if seed is not None:
            self.np_random, _ = np_random(seed)
        overrides = {key: value for key, value in (options or {}).items() if key != TEST_OPTION}
        first = self._episodes.begin(self.possible_agents, self.np_random, overrides, is_reseeded=seed is not None)
        self.agents = list(first)
        infos = {name: {"time": observation.time.isoformat()} for name, observation in first.items()}
        return {name: self.features(observation) for name, observation in first.items()}, infos

    def step(
        self, actions: Mapping[str, Vector]
    ) -> tuple[dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Simulates a step, in which all act at once. After the last, `result` holds the run's."""
        before = self._episodes.present()
        if actions.keys() != before.keys():
            raise InputError(f"give an action for each of {list(before)}, not for {list(actions)}")
        after = self._episodes.step(
            {name: set_points(before[name], self.devices[name], actions[name]) for name in before}
        )
        is_over = self._episodes.is_over
        self.agents = [] if is_over else list(after)
        return (
            {name: self.features(observation) for name, observation in after.items()},
            {name: self.reward(observation) for name, observation in after.items()},
            dict.fromkeys(after, is_over),
            dict.fromkeys(after, False),
            {name: info_after(observation, self.devices[name]) for name, observation in after.items()},
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


# The name by which PettingZoo's users know an environment's constructor.
parallel_env = MicrogridsEnv
