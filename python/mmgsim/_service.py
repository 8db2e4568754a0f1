"""The gRPC services that users' code answers. Calls wait in a queue, so that it runs on their own thread."""

import contextlib
import functools
import ipaddress
import queue
import secrets
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from ._command import InputError, StrPath, log, output
from ._forecasting import Forecast, ForecasterLike, answer_values, forecast_of
from ._observation import ControllerLike, SetPoints, act_of, action_fields, read_observation
from ._planning import CoordinatorLike, OutOfRounds, Planning, plan_of

# Time for the last answers to leave.
SECONDS_TO_CLOSE = 1.0
OPTIONS = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 64 << 20)]
INTERRUPTED = (grpc.StatusCode.ABORTED, "it was interrupted")


@functools.cache
def message_classes(role: str = "controller") -> dict[str, Any]:
    """Built from the command's own description, so that the two cannot differ."""
    (file,) = descriptor_pb2.FileDescriptorSet.FromString(output(["schema", f"--{role}", "--compiled"])).file
    described = descriptor_pool.DescriptorPool().AddSerializedFile(file.SerializeToString())
    return {name: message_factory.GetMessageClass(kind) for name, kind in described.message_types_by_name.items()}


class DaemonThreads(Executor):
    """A thread for each call. Python's own pool would keep a script from ending while a call waits for its answer."""

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def run() -> None:
            try:
                future.set_result(work(*arguments, **keywords))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future


def failure(error: Exception) -> tuple[grpc.StatusCode, str]:
    return grpc.StatusCode.UNKNOWN, f"{type(error).__name__}: {error}"


class UnaryCall:
    """A question that waits for one answer, its `action`."""

    def __init__(self) -> None:
        self.action: Any = None
        self.refusal = INTERRUPTED
        self.is_over = threading.Event()

    def send(self, action: Any) -> None:
        # A caller that has stopped waiting never acts on it.
        if not self.is_over.is_set():
            self.action = action
        self.is_over.set()

    def fail(self, error: Exception) -> None:
        self.refusal = failure(error)
        self.is_over.set()


class Call(UnaryCall):
    """An agent's question before a step, or its news after the last, which needs no answer."""

    def __init__(self, message: Any) -> None:
        super().__init__()
        self.key: tuple[str, str, int] = (message.run_id, message.microgrid, message.step)
        self.observation = read_observation(message)

    @property
    def is_closing(self) -> bool:
        return self.observation.step == self.observation.steps

    def answer(self, set_points: SetPoints) -> None:
        self.send(message_classes()["Action"](**action_fields(set_points, self.observation.memory)))


class ForecastCall(UnaryCall):
    """A party's request for one forecast."""

    def __init__(self, question: Any) -> None:
        super().__init__()
        self.question = question
        self.subject = f"{question.column}, asked at {question.time} with {len(question.history)} steps of history"

    def answer(self, forecast: Forecast) -> None:
        if not self.is_over.is_set():
            self.send(message_classes("forecaster")["Answer"](values=answer_values(self.question, forecast)))


class PlanClosed(BaseException):
    """The run needs no more of a plan. It is no Exception, so that it also ends a loop which catches those."""


class PlanCall:
    """A run's request for one plan, and the stream on which that is made."""

    def __init__(self, opening: Any, replies: Iterator[Any]) -> None:
        self.name: str = opening.name
        self.time: str = opening.times[0]
        # None ends the stream, with the `refusal` if there is one.
        self.queries: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.refusal: tuple[grpc.StatusCode, str] | None = None
        self._opening = opening
        self._replies = replies

    def answer(self, plan: Callable[[Planning], object], on_reply: Callable[[], None] = lambda: None) -> None:
        """Has `plan` make the plan, on this thread. If that raises, the stream stays open for `fail` or `abort`."""

        def ask(**query: Any) -> Any:
            self.queries.put(message_classes("coordinator")["Query"](**query))
            try:
                reply = next(self._replies)
            except (StopIteration, grpc.RpcError):
                raise PlanClosed from None
            on_reply()
            if reply.HasField("refusal"):
                raise OutOfRounds(reply.refusal)
            return reply

        # The run records either, and says why.
        with contextlib.suppress(OutOfRounds, PlanClosed):
            plan(Planning(self._opening, ask))
        self.queries.put(None)

    def fail(self, error: Exception) -> None:
        self.refusal = failure(error)
        self.queries.put(None)

    def abort(self) -> None:
        self.refusal = INTERRUPTED
        self.queries.put(None)


class Service:
    """Serves some `roles`, and hands each call to `deliver`. With a `token`, it refuses callers that lack it."""

    def __init__(
        self,
        listen: str,
        deliver: Callable[[Any], None],
        keys: StrPath | None,
        token: str | None,
        roles: Collection[str] = ("controller",),
    ) -> None:
        self._deliver = deliver
        self._token = token
        # What stops each call that is waiting for its answer.
        self._open: set[Callable[[], None]] = set()
        self._is_closing = False
        handlers = [self._handler(role) for role in roles]
        self._server = grpc.server(DaemonThreads(), handlers, options=OPTIONS)
        try:
            if keys is None:
                self.port: int = self._server.add_insecure_port(listen)
            else:
                self.port = self._server.add_secure_port(listen, credentials(Path(keys)))
        except RuntimeError as error:
            raise InputError(f"cannot listen on {listen}; is the port free, and are any keys whole?") from error
        self._server.start()

    def _handler(self, role: str) -> Any:
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.stream_stream_rpc_method_handler
        methods: dict[str, list[tuple[str, Any, Any, str, str]]] = {
            "controller": [
                ("Act", unary, self._act, "Observation", "Action"),
                ("Finish", unary, self._finish, "Observation", "Finished"),
            ],
            "coordinator": [("Plan", stream, self._plan, "Reply", "Query")],
            "forecaster": [("Forecast", unary, self._forecast, "Question", "Answer")],
        }
        classes = message_classes(role)
        handlers = {
            name: kind(method, classes[request].FromString, classes[response].SerializeToString)
            for name, kind, method, request, response in methods[role]
        }
        return grpc.method_handlers_generic_handler(f"mmgsim.{role}.v1.{role.title()}", handlers)

    def _admit(self, context: Any) -> None:
        shown = dict(context.invocation_metadata()).get("authorization", "")
        if self._token is not None and not secrets.compare_digest(shown, f"Bearer {self._token}"):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "this server belongs to another run")

    @contextlib.contextmanager
    def _delivering(self, call: object, abort: Callable[[], None], context: Any) -> Iterator[None]:
        """Hands a call on. It is aborted if its caller leaves, or this service closes."""
        self._open.add(abort)
        if context.add_callback(abort) and not self._is_closing:
            self._deliver(call)
        else:
            abort()
        try:
            yield
        finally:
            self._open.discard(abort)

    def _act(self, message: Any, context: Any) -> Any:
        self._admit(context)
        return self._wait_for(Call(message), context)

    def _forecast(self, question: Any, context: Any) -> Any:
        self._admit(context)
        return self._wait_for(ForecastCall(question), context)

    def _wait_for(self, call: UnaryCall, context: Any) -> Any:
        with self._delivering(call, call.is_over.set, context):
            call.is_over.wait()
        if call.action is None:
            context.abort(*call.refusal)
        return call.action

    def _finish(self, message: Any, context: Any) -> Any:
        self._admit(context)
        self._deliver(Call(message))
        return message_classes()["Finished"]()

    def _plan(self, replies: Iterator[Any], context: Any) -> Iterator[Any]:
        self._admit(context)
        call = PlanCall(next(replies).planning, replies)
        with self._delivering(call, call.abort, context):
            yield from iter(call.queries.get, None)
        if call.refusal is not None:
            context.abort(*call.refusal)

    def abort_calls(self) -> None:
        """Has every call, from now on too, stop its run."""
        self._is_closing = True
        for abort in list(self._open):
            abort()

    def close(self) -> None:
        self._server.stop(SECONDS_TO_CLOSE if self._is_closing else None).wait()


def credentials(keys: Path) -> Any:
    try:
        authority, certificate, key = ((keys / name).read_bytes() for name in ("ca.pem", "certificate.pem", "key.pem"))
    except OSError as error:
        raise InputError(f"{error}; give one of the folders that `mmgsim split` writes in DIR/controllers") from None
    return grpc.ssl_server_credentials([(key, certificate)], authority, require_client_auth=True)


def is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def serve(controller: ControllerLike, listen: str = "127.0.0.1:7500", *, keys: StrPath | None = None) -> None:
    """Answers agents that were started with `--controller`, run after run, until Ctrl-C.

    Beyond loopback it needs `keys`: the folder DIR/controllers/MICROGRID that `mmgsim split --controller` wrote.
    """
    act = act_of(controller)
    with listening("controller", listen, keys) as calls:
        for call in calls:
            if not call.is_closing and not call.is_over.is_set():
                answer_or_fail(call, act)


def serve_coordinator(
    coordinator: CoordinatorLike, listen: str = "127.0.0.1:7600", *, keys: StrPath | None = None
) -> None:
    """Makes the plans of runs that were started with `--coordinator`, one plan at a time, until Ctrl-C.

    Beyond loopback it needs `keys`: the folder DIR/controllers/coordinator that `mmgsim split --coordinator` wrote.
    """
    plan = plan_of(coordinator)
    with listening("coordinator", listen, keys) as calls:
        for call in calls:
            plan_or_fail(call, plan)


def serve_forecaster(
    forecaster: ForecasterLike, listen: str = "127.0.0.1:7700", *, keys: StrPath | None = None
) -> None:
    """Answers runs that were started with `--forecaster`, until Ctrl-C. Each history is named after its column.

    Beyond loopback it needs `keys`: the folder DIR/controllers/forecaster that `mmgsim split --forecaster` wrote.
    """
    forecast = forecast_of(forecaster)
    with listening("forecaster", listen, keys) as calls:
        for call in calls:
            forecast_or_fail(call, forecast)


@contextlib.contextmanager
def listening(role: str, listen: str, keys: StrPath | None) -> Iterator[Iterator[Any]]:
    """The calls to a server that stands alone, without end."""
    if keys is None and not is_loopback(listen):
        raise InputError(f"{listen} is not on loopback, so it needs the keys from `mmgsim split --{role}`")
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    service = Service(listen, calls.put, keys, token=None, roles=[role])
    print(f"listening on {listen.rpartition(':')[0]}:{service.port}", flush=True)
    try:
        yield iter(calls.get, None)
    finally:
        service.close()


def forecast_or_fail(call: ForecastCall, forecast: Forecast) -> None:
    """An exception goes to the log, and to the run, which then stops or falls back."""
    try:
        call.answer(forecast)
    except Exception as error:
        log.exception("the forecaster failed for %s", call.subject)
        call.fail(error)


def plan_or_fail(
    call: PlanCall, plan: Callable[[Planning], object], on_reply: Callable[[], None] = lambda: None
) -> None:
    """An exception goes to the log, and to the run, which then stops or falls back."""
    try:
        call.answer(plan, on_reply)
    except Exception as error:
        log.exception("the coordinator failed at %s", call.time)
        call.fail(error)


def answer_or_fail(call: Call, act: Callable[..., SetPoints]) -> None:
    """An exception goes to the log, and to the agent, which then stops the run or falls back."""
    try:
        call.answer(act(call.observation))
    except Exception as error:
        log.exception("the controller of %s failed at %s", call.observation.microgrid, call.observation.time)
        call.fail(error)
