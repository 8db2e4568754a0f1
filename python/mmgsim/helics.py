"""A study as a HELICS value federate. It needs the `helics` extra."""

import contextlib
import json
import math
import re
import time
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import helics

from ._api import out_word, outline_of
from ._choices import Control, Foresight
from ._command import InputError, RunError, StrPath, log
from ._inputs import Feeder, Inputs, Scratch, Series, Study
from ._observation import Observation, action_fields
from ._results import Result
from ._service import Call, message_classes
from ._session import Session

PUBLISHED_UNITS = {"v_pu": "pu", "p_kw": "kW", "q_kvar": "kVAR"}
SET_POINT_UNITS = {"p_kw": "kW", "q_kvar": "kVAR"}
# HELICS converts the units of real numbers only.
COMPLEX_UNIT = re.compile(r"([kM]?)(?:VA|W|VAR|var)")
KILO_PER_UNIT = {"": 1e-3, "k": 1.0, "M": 1e3}
PER_UNIT_NAMES = ("pu", "p.u.", "puV")
VOLTS_PER_UNIT = {"V": 1.0, "kV": 1e3}
FAILURE_CODE = 1
POLL_SECONDS = 0.001


def run(
    study: Study,
    out: StrPath | None = None,
    *,
    name: str = "mmgsim",
    broker: str | None = None,
    subscriptions: Mapping[str, str] | None = None,
    base_volts: Mapping[str, float] | None = None,
    config: Mapping[str, Any] | None = None,
    control: Control = "central",
    foresight: Foresight = "perfect",
    set: Mapping[str, Any] | None = None,
    series: Series | None = None,
    feeder: Feeder = None,
    seed: int | None = None,
    pace: float | None = None,
    progress: bool = True,
) -> Result:
    """Joins a federation, and runs the study in its time: seconds from the study's start.

    At a step's start it reads NAME/MICROGRID/DEVICE/p_kw and q_kvar, simulates the step, and publishes
    NAME/MICROGRID/v_pu, p_kw and q_kvar. A set-point holds until the next; before its first, `control` decides.
    If the feeder is another federate's, the input NAME/MICROGRID/voltage replaces that of the study's feeder likewise.

    broker: its host and port. By default, HELICS's own on this machine.
    subscriptions: the publication that feeds an input, such as {"farm/battery/p_kw": "ems/battery_kw"}.
    base_volts: by microgrid, the volts that are 1 pu, for a voltage that is published in V or kV.
    config: further keys of a HELICS federate's JSON configuration, such as {"core_type": "tcp"}.
    The other keywords are those of `mmgsim.run`.
    """
    inputs = Inputs()
    study_words = [*inputs.study_words(study, set, series, feeder), f"--control={control}", f"--foresight={foresight}"]
    with inputs:
        outline = outline_of(study_words)
    settings = {
        "name": name,
        "period": 60 * outline["step_minutes"],
        "uninterruptible": True,
        # A set-point that is published at a step's start then acts in that very step.
        "wait_for_current_time_update": True,
        **({} if broker is None else {"broker_address": broker}),
        **(config or {}),
    }
    folder = Scratch() if out is None else out
    flags = [f"--{flag}={value}" for flag, value in [("seed", seed), ("pace", pace)] if value is not None]
    words = ["run", *study_words, out_word(folder), *flags]
    check_subscriptions(subscriptions or {}, outline["microgrids"])
    check_bases(base_volts or {}, outline["microgrids"])
    federate = Federate(settings, outline["microgrids"], subscriptions or {}, base_volts or {})
    try:
        with Session(words, outline["microgrids"], progress=progress) as session:
            federate.follow(session)
    except helics.HelicsException as error:
        raise RunError(f"the federation failed: {error}") from None
    except BaseException as error:
        federate.report(error)
        raise
    finally:
        federate.leave()
    for microgrid in federate.without_voltage():
        log.warning("no voltage ever came for %s, so all its results are of the study's own feeder", microgrid)
    return Result(folder)


def input_keys(microgrids: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, str, str]]:
    """Each input's name within the federate, with its microgrid, device and quantity."""
    return {
        f"{microgrid}/{device}/{quantity}": (microgrid, device, quantity)
        for microgrid, devices in microgrids.items()
        for device in devices
        for quantity in SET_POINT_UNITS
    }


def voltage_key(microgrid: str) -> str:
    return f"{microgrid}/voltage"


def check_subscriptions(subscriptions: Mapping[str, str], microgrids: Mapping[str, Sequence[str]]) -> None:
    if unknown := subscriptions.keys() - input_keys(microgrids).keys() - set(map(voltage_key, microgrids)):
        forms = "MICROGRID/DEVICE/p_kw, MICROGRID/DEVICE/q_kvar or MICROGRID/voltage"
        raise InputError(f'there is no input "{min(unknown)}"; write {forms}')


def check_bases(base_volts: Mapping[str, float], microgrids: Mapping[str, Sequence[str]]) -> None:
    if not isinstance(base_volts, Mapping):
        raise InputError(f'`base_volts` is a dict by microgrid, such as {{"farm": 7200}}, not {base_volts!r}')
    for microgrid, volts in base_volts.items():
        if microgrid not in microgrids:
            raise InputError(f'`base_volts` names "{microgrid}", but the microgrids are {", ".join(microgrids)}')
        if not (isinstance(volts, Real) and 0 < float(volts) < math.inf):
            raise InputError(f"`base_volts` of {microgrid} must be a number above 0, not {volts!r}")


def read_input(source: Any, key: tuple[str, str, str]) -> float:
    """HELICS would give the magnitude of anything but a real number, which loses its sign."""
    kind, unit = helics.helicsInputGetPublicationType(source), helics.helicsInputGetInjectionUnits(source)
    if "vector" in kind:
        raise InputError(f"{'/'.join(key)} is fed a {kind}; publish a double or a complex")
    if kind != "complex":
        return float(source.double)
    if (prefix := COMPLEX_UNIT.fullmatch(unit or "kVA")) is None:
        raise InputError(f"{'/'.join(key)} is fed a complex in {unit}; publish it in VA, kVA or MVA")
    kva = source.complex * KILO_PER_UNIT[prefix[1]]
    return float(kva.real if key[2] == "p_kw" else kva.imag)


def read_voltage_pu(source: Any, microgrid: str, base_volts: float | None) -> float:
    """The agent checks that the result could be a voltage."""
    kind, unit = helics.helicsInputGetPublicationType(source), helics.helicsInputGetInjectionUnits(source)
    fed = f"{voltage_key(microgrid)} is fed"
    if "vector" in kind:
        # Its entries might be magnitudes, or real and imaginary parts in turn, and might include a neutral.
        raise InputError(f"{fed} a {kind}; publish one phase as a complex, or the phases' mean magnitude as a double")
    magnitude = float(abs(source.complex) if kind == "complex" else source.double)
    unit = unit or ("pu" if base_volts is None else "V")
    if unit in PER_UNIT_NAMES:
        return magnitude
    if unit not in VOLTS_PER_UNIT:
        raise InputError(f"{fed} a voltage in {unit}; publish it in pu, V or kV")
    if base_volts is None:
        example = f'base_volts={{"{microgrid}": 7200}}'
        raise InputError(f"{fed} a voltage in {unit}; say how many volts are 1 pu, as in {example}")
    return magnitude * VOLTS_PER_UNIT[unit] / base_volts


class Federate:
    """The study's publications and inputs, and its clock."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        microgrids: Mapping[str, Sequence[str]],
        subscriptions: Mapping[str, str],
        base_volts: Mapping[str, float],
    ) -> None:
        try:
            self._handle = helics.helicsCreateValueFederateFromConfig(json.dumps(settings))
        except helics.HelicsException as error:
            raise RunError(f"cannot join the federation; is its broker running? HELICS says: {error}") from None
        self._microgrids = microgrids
        self._subscriptions = subscriptions
        self._base_volts = base_volts
        self._has_reported = False
        self._publications = {
            (microgrid, quantity): self._handle.register_publication(f"{microgrid}/{quantity}", "double", unit)
            for microgrid in microgrids
            for quantity, unit in PUBLISHED_UNITS.items()
        }
        self._inputs = {
            (microgrid, device, quantity): self._register(key, "double", SET_POINT_UNITS[quantity])
            for key, (microgrid, device, quantity) in input_keys(microgrids).items()
        }
        # With no type or unit of its own, HELICS hands over what was published.
        self._voltage_inputs = {
            microgrid: self._register(voltage_key(microgrid), "any", "") for microgrid in microgrids
        }
        self._held: dict[tuple[str, str, str], float] = {}
        self._held_voltages_pu: dict[str, float] = {}

    def _register(self, key: str, kind: str, unit: str) -> Any:
        source = self._handle.register_input(key, kind, unit)
        if key in self._subscriptions:
            source.add_target(self._subscriptions[key])
            helics.helicsInputSetOption(source, helics.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)
        return source

    def follow(self, session: Session) -> None:
        """Keeps the run in step with the federation, to its end."""
        while True:
            calls = self._calls_of_step(session)
            first = calls[0].observation
            if first.step == 0:
                self._enter()
            else:
                for call in calls:
                    self._publish(call.observation)
                self._advance(round(first.step * first.step_hours * 3600))
            if calls[0].is_closing:
                return session.finish()
            self._read_inputs()
            for call in calls:
                fields = action_fields(self._set_points(call.observation), call.observation.memory)
                v_pu = self._held_voltages_pu.get(call.observation.microgrid)
                call.send(message_classes()["Action"](**fields, external_voltage_pu=v_pu))

    def without_voltage(self) -> list[str]:
        """The microgrids that subscribe to a voltage, and have had none."""
        subscribed = (microgrid for microgrid in self._microgrids if voltage_key(microgrid) in self._subscriptions)
        return [microgrid for microgrid in subscribed if microgrid not in self._held_voltages_pu]

    def _read_inputs(self) -> None:
        updated = ((key, source) for key, source in self._inputs.items() if source.is_updated())
        self._held.update((key, read_input(source, key)) for key, source in updated)
        for microgrid, source in self._voltage_inputs.items():
            if source.is_updated():
                self._held_voltages_pu[microgrid] = read_voltage_pu(source, microgrid, self._base_volts.get(microgrid))

    def _enter(self) -> None:
        helics.helicsFederateEnterExecutingModeAsync(self._handle)
        log.info("waiting for the other federates")
        self._wait()
        helics.helicsFederateEnterExecutingModeComplete(self._handle)

    def _advance(self, seconds: int) -> None:
        helics.helicsFederateRequestTimeAsync(self._handle, seconds)
        self._wait()
        granted = helics.helicsFederateRequestTimeComplete(self._handle)
        if granted != seconds:
            raise RunError(f"the study needs the time {seconds} s, and the federation granted {granted:g} s")

    def _wait(self) -> None:
        """Ctrl-C cannot reach a call that blocks inside HELICS."""
        while not helics.helicsFederateIsAsyncOperationCompleted(self._handle):
            time.sleep(POLL_SECONDS)

    def _calls_of_step(self, session: Session) -> list[Call]:
        """One from each microgrid. An agent that was restarted calls again, and its later call stands."""
        calls: dict[str, Call] = {}
        while len(calls) < len(self._microgrids) or any(call.is_over.is_set() for call in calls.values()):
            if (call := session.next_call()) is None:
                raise RunError("the run went on without a microgrid, so it cannot keep the federation's time")
            calls[call.observation.microgrid] = call
        return list(calls.values())

    def _publish(self, observation: Observation) -> None:
        for quantity in PUBLISHED_UNITS:
            self._publications[observation.microgrid, quantity].publish(getattr(observation.last, quantity))

    def _set_points(self, observation: Observation) -> dict[str, Any]:
        held = {
            device: tuple(self._held.get((observation.microgrid, device, quantity)) for quantity in SET_POINT_UNITS)
            for device in observation.devices
        }
        return {device: values for device, values in held.items() if values != (None, None)}

    def report(self, error: BaseException) -> None:
        """Ends the federation, whose other members would otherwise wait, or go on with the last values."""
        # The federate's own call would first wait for the time that it has asked for. The core's takes only bytes.
        message = f"{type(error).__name__}: {error}".encode()
        helics.helicsCoreGlobalError(helics.helicsFederateGetCore(self._handle), FAILURE_CODE, message)
        self._has_reported = True

    def leave(self) -> None:
        # A wait that was cut short ends with the error that was reported, which must not replace its cause.
        with contextlib.suppress(helics.HelicsException) if self._has_reported else contextlib.nullcontext():
            self._handle.disconnect()
