"""The commands as functions."""

import json
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import pandas as pd

from ._choices import Control, Foresight, joined
from ._command import InputError, StrPath, log, output
from ._forecasting import ForecasterLike, forecast_of
from ._inputs import Feeder, Inputs, Scratch, Series, Study, path_word
from ._observation import ControllerLike, act_of
from ._planning import CoordinatorLike, plan_of
from ._results import Comparison, Flow, Result
from ._service import answer_or_fail
from ._session import Coordinators, Forecasters, Session
from .events import Event


class Options(TypedDict, total=False):
    """The keywords that `run` and `compare` share. `run` describes them."""

    set: Mapping[str, Any] | None
    series: Series | None
    feeder: Feeder
    controllers: Mapping[str, ControllerLike] | None
    controller_seconds: float | None
    controller_fallback: bool
    coordinator: CoordinatorLike | Mapping[str, CoordinatorLike] | None
    coordinator_seconds: float | None
    coordinator_fallback: bool
    forecasters: Mapping[str, ForecasterLike] | None
    forecaster_seconds: float | None
    forecaster_fallback: bool
    seed: int | None
    agents: Literal["process", "thread"]
    resume: bool
    progress: bool
    watch: bool | int
    pace: float | None
    on_event: Callable[[Event], object] | None


def run(
    study: Study,
    out: StrPath | None = None,
    *,
    control: Control | None = None,
    foresight: Foresight = "perfect",
    name: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulates a study under one control.

    study: a path, or a dict of the same tables.
    out: the result folder. By default a temporary one, which goes with the Result.
    control: by default "central", or "own" with a `coordinator`.
    name: what to call the method in tables and reports, in place of its control.
    set: overrides, such as {"time.steps": 48}.
    series: a DataFrame or a path, in place of the study's.
    feeder: a pandapower net or a path, in place of the study's.
    controllers: by microgrid, an object with act(observation), or a function.
    controller_seconds: how long one may take over a step. By default, any time.
    controller_fallback: leave a step that one fails in to the run's control, and record that, instead of raising.
    coordinator: an object with plan(planning), or a function, which makes the offers of each plan.
    coordinator_seconds: how long it may take between two queries. By default, any time.
    coordinator_fallback: go on without a plan that it fails in, and record that, instead of raising.
    forecasters: by series column, a function of (history, times), or an object with such a method `forecast`.
    forecaster_seconds: how long one may take over a forecast. By default, any time.
    forecaster_fallback: use the default method where one fails, and record that, instead of raising.
    seed, agents, resume: as the command's flags.
    progress: False hides the bar.
    watch: serve a page that follows the run, on this port or with True on any.
    pace: run at so many times the wall clock.
    on_event: a function that is given each of the run's `mmgsim.events`.
    """
    flags = {"control": control, "foresight": foresight, "name": name}
    words = [f"--{flag}={value}" for flag, value in flags.items() if value is not None]
    result = Result(simulate(["run", *words], study, out, options))
    for microgrid in result.summary["microgrids"]:
        if steps := microgrid.get("controller", {}).get("clipped_steps"):
            log.warning(
                '%s: set-points were clipped in %d of the steps; see table("set_points")', microgrid["name"], steps
            )
    return result


def compare(
    study: Study,
    out: StrPath | None = None,
    *,
    control: Control | Sequence[Control] = ("central", "admm", "independent"),
    foresight: Foresight | Sequence[Foresight] = "perfect",
    baseline: bool = True,
    **options: Unpack[Options],
) -> Comparison:
    """Simulates a study under several controls and foresights. The other keywords are those of `run`.

    baseline: add central control with perfect foresight, and without `controllers`, unless that run is asked for.
    coordinator: one of your own, or a mapping of names to several. Each is run beside the controls.
    """
    words = ["compare", f"--control={joined(control)}", f"--foresight={joined(foresight)}"]
    return Comparison(simulate(words if baseline else [*words, "--no-baseline"], study, out, options))


def report(runs: Sequence[Result | StrPath], out: StrPath | None = None) -> Comparison:
    """Sets runs of one study side by side, in a comparison that holds a copy of each. No two may have one label."""
    folder = Scratch() if out is None else out
    output(["report", *(path_word(run.folder if isinstance(run, Result) else run) for run in runs), out_word(folder)])
    return Comparison(folder)


def check(
    study: Study,
    *,
    control: Control = "central",
    foresight: Foresight = "perfect",
    set: Mapping[str, Any] | None = None,
    series: Series | None = None,
    feeder: Feeder = None,
) -> dict[str, Any]:
    """Checks a study without solving it, and raises an InputError that lists every problem.

    Gives its `start`, `zone`, `steps` and `step_minutes`, the `series_hours` from its start that the series cover, the
    devices of its `microgrids`, and any `notes` and `warnings`.
    """
    flags = [f"--control={control}", f"--foresight={foresight}"]
    with Inputs() as inputs:
        return outline_of([*inputs.study_words(study, set, series, feeder), *flags])


def outline_of(words: Sequence[str]) -> dict[str, Any]:
    """What `check` gives, for a study and its flags as the command takes them."""
    return dict(json.loads(output(["check", *words, "--json"])))


def flow(feeder: Feeder, *, regulation: Literal["fixed", "local"] | None = None) -> Flow:
    """Solves the AC power flow of a feeder file or a pandapower net."""
    flags = [] if regulation is None else [f"--regulation={regulation}"]
    with Inputs() as inputs:
        solved = json.loads(output(["flow", inputs.feeder_file(feeder), "--json", *flags]))
    return Flow(
        losses_kw=solved["losses_kw"],
        import_kw=solved["import_kw"],
        import_kvar=solved["import_kvar"],
        buses=pd.DataFrame({"v_pu": solved["v_pu"]}).rename_axis("bus"),
        taps=solved["taps"],
        capacitors=solved["capacitors"],
    )


def hosting(
    study: Study,
    out: StrPath | None = None,
    *,
    device: str | None = None,
    bus: str | int | Sequence[str | int] | None = None,
    control: Control | Sequence[Control] | None = None,
    foresight: Foresight = "perfect",
    max_curtailment: float | None = None,
    max_kw: float | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    series: Series | None = None,
    feeder: Feeder = None,
) -> pd.DataFrame:
    """Finds how many kW fit, and gives a row for each control or for each bus.

    device: "MICROGRID.DEVICE", whose size is sought under each `control`.
    bus: "all", or the buses at which to add uncontrolled generation.
    The other keywords are the command's flags, or as in `run`.
    """
    buses = [bus] if isinstance(bus, str | int) else bus
    flags = {
        "device": device,
        "bus": None if buses is None else ",".join(map(str, buses)),
        "control": None if control is None else joined(control),
        "foresight": foresight,
        "max-curtailment": max_curtailment,
        "max-kw": max_kw,
        "seed": seed,
        "out": None if out is None else os.fspath(out),
    }
    words = [f"--{name}={value}" for name, value in flags.items() if value is not None]
    with Inputs() as inputs:
        found = json.loads(output(["hosting", *inputs.study_words(study, set, series, feeder), "--json", *words]))
    return pd.DataFrame.from_dict(found, orient="index").rename_axis("bus" if device is None else "control")


def init(folder: StrPath = ".", *, example: str | None = None, feeder: StrPath | None = None) -> Path:
    """Writes a study that is ready to run, an example or one for a feeder file, and returns its path.

    The example is `example`, or else the one that `folder` is named after, or else "winter".
    """
    if feeder is not None and not isinstance(feeder, str | os.PathLike):
        raise InputError("a study file names its feeder's file; save the net with pandapower.to_json, and give that")
    flags = [f"--{name}={os.fspath(value)}" for name, value in [("example", example), ("feeder", feeder)] if value]
    output(["init", path_word(folder), *flags])
    return Path(folder, "study.toml")


def out_word(folder: StrPath | Scratch) -> str:
    return f"--out={os.fspath(folder.path if isinstance(folder, Scratch) else folder)}"


def coordinators_in(options: Options) -> Coordinators | None:
    if (given := options.get("coordinator")) is None:
        return None
    named: Mapping[Any, CoordinatorLike] = given if isinstance(given, Mapping) else {None: given}
    plans = {None if name is None else str(name): plan_of(coordinator) for name, coordinator in named.items()}
    seconds, falls_back = options.get("coordinator_seconds"), options.get("coordinator_fallback", False)
    return Coordinators(plans, seconds, falls_back) if plans else None


def forecasters_in(options: Options) -> Forecasters | None:
    given = options.get("forecasters")
    if given is not None and not isinstance(given, Mapping):
        raise TypeError('`forecasters` is a mapping by series column, such as {"pv": forecast}')
    by_column = {column: forecast_of(forecaster) for column, forecaster in (given or {}).items()}
    seconds, falls_back = options.get("forecaster_seconds"), options.get("forecaster_fallback", False)
    return Forecasters(by_column, seconds, falls_back) if by_column else None


def simulate(command: list[str], study: Study, out: StrPath | Scratch | None, options: Options) -> StrPath | Scratch:
    """Runs a command to its end, calling the user's own code on this thread, and returns its folder."""
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"there is no keyword {min(unknown)}; see help(mmgsim.{command[0]})")
    if isinstance(options.get("seed"), Collection) and not isinstance(options.get("seed"), str):
        raise InputError(f"`seed` is one whole number, not {options.get('seed')!r}; `sweep` takes several")
    acts = {name: act_of(controller) for name, controller in (options.get("controllers") or {}).items()}
    falls_back = bool(acts) and options.get("controller_fallback", False)
    coordinators, forecasters = coordinators_in(options), forecasters_in(options)
    folder = Scratch() if out is None else out
    inputs = Inputs()
    words = [
        *command,
        *inputs.study_words(study, options.get("set"), options.get("series"), options.get("feeder")),
        out_word(folder),
        *(f"--{name}={options.get(name)}" for name in ("seed", "agents", "pace") if options.get(name) is not None),
        *([f"--watch={0 if watch is True else watch}"] if (watch := options.get("watch")) else []),
        *(["--resume"] if options.get("resume") else []),
        *(["--controller-fallback"] if falls_back else []),
    ]
    progress, seconds = options.get("progress", True), options.get("controller_seconds")
    on_event = options.get("on_event")
    session = Session(
        words,
        acts,
        progress=progress,
        seconds=seconds,
        coordinators=coordinators,
        forecasters=forecasters,
        on_event=on_event,
    )
    with inputs, session:
        while (call := session.next_call()) is not None:
            observation = call.observation
            if call.is_closing:
                continue
            if falls_back:
                answer_or_fail(call, acts[observation.microgrid])
                continue
            try:
                call.answer(acts[observation.microgrid](observation))
            except Exception as error:
                error.add_note(f"in the controller of {observation.microgrid}, at {observation.time.isoformat()}")
                raise
    return folder
