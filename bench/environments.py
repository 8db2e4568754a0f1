"""Times the Gymnasium and PettingZoo environments, with the other microgrids under `rule`.

Usage: environments.py BINARY
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

# This checkout's package, which the benchmarks' Python does not have installed.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python"))

import mmgsim  # noqa: E402
from mmgsim import _command  # noqa: E402
from mmgsim._choices import Foresight  # noqa: E402
from mmgsim.gym import MicrogridEnv  # noqa: E402
from mmgsim.pettingzoo import MicrogridsEnv  # noqa: E402

TARGET_STEPS_A_SECOND = 1000
STEPS = 2000
# A day, a week and a month of hours.
EPISODE_STEPS = (24, 168, 720)


def cpu_seconds() -> list[float]:
    """Python's, and that of the runs that have ended."""
    runs = resource.getrusage(resource.RUSAGE_CHILDREN)
    return [time.process_time(), runs.ru_utime + runs.ru_stime]


def time_episodes(name: str, env: Any, episode_steps: int, act: Callable[[], Any]) -> None:
    """Only the first episode is seeded, as in training. The actions are drawn beforehand."""
    actions = [act() for _ in range(episode_steps)]
    episodes = -(-STEPS // episode_steps)
    reset_seconds, cpu_before, began = 0.0, cpu_seconds(), time.perf_counter()
    for episode in range(episodes):
        asked = time.perf_counter()
        env.reset(seed=None if episode else 0)
        reset_seconds += time.perf_counter() - asked
        for action in actions:
            env.step(action)
    seconds, steps = time.perf_counter() - began, episodes * episode_steps
    # A run's CPU time is known once it has ended, and closing would add that of writing its results.
    env.reset(seed=0)
    cpu_ms = (f"{1e3 * (after - before) / steps:.2f}" for before, after in zip(cpu_before, cpu_seconds(), strict=True))
    rates = f"{steps / (seconds - reset_seconds):.0f}", f"{steps / seconds:.0f}", TARGET_STEPS_A_SECOND
    cells = name, episode_steps, *rates, f"{1e3 * reset_seconds / episodes:.0f}", *cpu_ms
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def time_gymnasium(study: Path, episode_steps: int, foresight: Foresight) -> None:
    with MicrogridEnv(study, "farm", days="all", episode_steps=episode_steps, foresight=foresight) as env:
        env.action_space.seed(0)
        time_episodes(f"Gymnasium, {foresight}", env, episode_steps, env.action_space.sample)


def time_pettingzoo(study: Path, episode_steps: int) -> None:
    with MicrogridsEnv(study, days="all", episode_steps=episode_steps) as env:
        spaces = env.action_spaces
        for seed, space in enumerate(spaces.values()):
            space.seed(seed)
        name = f"PettingZoo, {len(spaces)} agents"
        time_episodes(name, env, episode_steps, lambda: {agent: space.sample() for agent, space in spaces.items()})


def main() -> None:
    binary = str(Path(sys.argv[1]).resolve())
    _command.program = lambda: binary  # type: ignore[assignment]
    rates = "Steps a second | With resets | Target | Reset, ms"
    print(f"| Environment | Steps an episode | {rates} | Python, CPU ms a step | Command, CPU ms a step |")
    print("|" + " --- |" * 8)
    with tempfile.TemporaryDirectory() as scratch:
        study = mmgsim.init(scratch, example="winter")
        for episode_steps in EPISODE_STEPS:
            time_gymnasium(study, episode_steps, "rolling")
        # With no forecasters to fit.
        time_gymnasium(study, EPISODE_STEPS[0], "perfect")
        time_pettingzoo(study, EPISODE_STEPS[1])


if __name__ == "__main__":
    main()
