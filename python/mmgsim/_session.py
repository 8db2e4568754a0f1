"""A running command, and the calls that it makes to the user's own code in this process."""

import collections
import queue
import secrets
import subprocess
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from . import _command
from ._call_order import CallOrder
from ._command import Console, Event
from ._forecasting import Forecast
from ._planning import Planning
from ._service import Call, ForecastCall, PlanCall, Service, forecast_or_fail, plan_or_fail

# The most that the command allows: months. Someone may be stepping through their controller in a debugger.
UNLIMITED_SECONDS = 1e7


def seconds_flag(role: str, seconds: float | None) -> str:
    return f"--{role}-seconds={UNLIMITED_SECONDS if seconds is None else seconds}"


@dataclass(frozen=True)
class Coordinators:
    """The user's own coordinators in one command."""

    plans: Mapping[str | None, Callable[[Planning], object]]
    """By name. The only one may have none."""
    seconds: float | None = None
    falls_back: bool = False

    def flags(self, address: str) -> list[str]:
        each = [
            f"--coordinator={address}" if name is None else f"--coordinator={name}={address}" for name in self.plans
        ]
        fallback = ["--coordinator-fallback"] if self.falls_back else []
        return [*each, seconds_flag("coordinator", self.seconds), *fallback]

    def answer(self, call: PlanCall, on_reply: Callable[[], None]) -> None:
        plan = self.plans[call.name] if len(self.plans) > 1 else next(iter(self.plans.values()))
        if self.falls_back:
            plan_or_fail(call, plan, on_reply)
            return
        try:
            call.answer(plan, on_reply)
        except Exception as error:
            error.add_note(f"in the coordinator{f' {call.name}' if call.name else ''}, at {call.time}")
            raise


@dataclass(frozen=True)
class Forecasters:
    """The user's own forecasters in one command."""

    by_column: Mapping[str, Forecast]
    seconds: float | None = None
    falls_back: bool = False

    def flags(self, address: str) -> list[str]:
        each = [f"--forecaster={column}={address}" for column in self.by_column]
        fallback = ["--forecaster-fallback"] if self.falls_back else []
        return [*each, seconds_flag("forecaster", self.seconds), *fallback]

    def answer(self, call: ForecastCall) -> None:
        forecast = self.by_column[call.question.column]
        if self.falls_back:
            forecast_or_fail(call, forecast)
            return
        try:
            call.answer(forecast)
        except Exception as error:
            error.add_note(f"in the forecaster of {call.subject}; it may return None where the history is too short")
            raise


class Session:
    """Starts `words`, with the `controlled` microgrids asking this process. Leaving the `with` block stops it."""

    def __init__(
        self,
        words: Sequence[str],
        controlled: Iterable[str],
        *,
        progress: bool,
        seconds: float | None = None,
        coordinators: Coordinators | None = None,
        forecasters: Forecasters | None = None,
        on_event: Callable[[Any], object] | None = None,
    ) -> None:
        # None says that the command has ended.
        self._inbox: queue.SimpleQueue[Call | PlanCall | ForecastCall | Event | None] = queue.SimpleQueue()
        # What was taken from the inbox while a plan was being made.
        self._put_off: collections.deque[Call | PlanCall | ForecastCall | None] = collections.deque()
        self._coordinators = coordinators
        self._forecasters = forecasters
        self._console = Console(on_event)
        self._actions: dict[tuple[str, str, int], Any] = {}
        self._handed_out: list[Call] = []
        token = secrets.token_hex()
        names = list(controlled)
        self._order = CallOrder(names)
        served = {"controller": names, "coordinator": coordinators, "forecaster": forecasters}
        roles = [role for role, given in served.items() if given]
        service = Service("127.0.0.1:0", self._inbox.put, keys=None, token=token, roles=roles) if roles else None
        address = "" if service is None else f"127.0.0.1:{service.port}"
        if names:
            words = [*words, *(f"--controller={name}={address}" for name in names), seconds_flag("controller", seconds)]
        for given in (coordinators, forecasters):
            words = words if given is None else [*words, *given.flags(address)]
        if on_event is not None:
            words = [*words, "--events"]
        self._process = _command.start(words, {"MMGSIM_CONTROLLER_TOKEN": token})
        threading.Thread(target=relay, args=(self._process, self._inbox.put, progress), daemon=True).start()
        self._stop = weakref.finalize(self, stop, self._process, service, self._console)

    def next_call(self) -> Call | None:
        """Waits for the next call to a controller, and meanwhile has the coordinators and forecasters answer theirs.

        Gives None once the command has finished, and raises the command's error if it failed.
        """
        self._remember_answers()
        while (call := self._order.release()) is None:
            seconds = self._order.seconds_to_wait()
            try:
                item = self._put_off.popleft() if self._put_off else self._inbox.get(timeout=seconds)
            except queue.Empty:
                continue
            if item is None:
                self._inbox.put(None)
                self._console.check(self._process.wait())
                return None
            if isinstance(item, PlanCall):
                assert self._coordinators is not None
                self._coordinators.answer(item, self._show_events)
            elif isinstance(item, ForecastCall):
                assert self._forecasters is not None
                self._forecasters.answer(item)
            elif not isinstance(item, Call):
                self._console.show(item)
            elif item.is_closing:
                return item
            else:
                self._receive(item)
        self._handed_out.append(call)
        return call

    def _show_events(self) -> None:
        """Keeps the progress bar moving while a plan is made."""
        while not self._inbox.empty():
            if isinstance(item := self._inbox.get(), dict):
                self._console.show(item)
            else:
                self._put_off.append(item)

    def _receive(self, call: Call) -> None:
        self._order.note(call)
        if call.key in self._actions:
            # The run is doing some steps again, and a controller's time never goes back.
            call.send(self._actions[call.key])
        else:
            self._order.hold(call)

    def _remember_answers(self) -> None:
        self._actions.update((call.key, call.action) for call in self._handed_out if call.action is not None)
        self._handed_out = [call for call in self._handed_out if not call.is_over.is_set()]

    def finish(self) -> None:
        """Waits for a run whose last step has been answered."""
        while self.next_call() is not None:
            pass

    def close(self) -> None:
        """Stops a command that is still running. It keeps its finished steps."""
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def relay(process: subprocess.Popen[bytes], deliver: Callable[[Event | None], None], progress: bool) -> None:
    assert process.stderr is not None
    with process.stderr:
        for event in map(_command.read_event, process.stderr):
            if progress or "job" not in event:
                deliver(event)
    deliver(None)


def stop(process: subprocess.Popen[bytes], service: Service | None, console: Console) -> None:
    console.close()
    _command.interrupt(process)
    try:
        if service is not None:
            service.abort_calls()
        _command.wait_or_kill(process)
    finally:
        if service is not None:
            service.close()
