"""The gRPC service of a controller. Calls wait in a queue, so that users' code runs on their own thread."""

import functools
import ipaddress
import queue
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from ._command import InputError, StrPath, log, output
from ._observation import ControllerLike, SetPoints, act_of, action_fields, read_observation

PACKAGE = "mmgsim.controller.v1"
# Time for the last answers to leave.
SECONDS_TO_CLOSE = 1.0
OPTIONS = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 64 << 20)]


@functools.cache
def message_classes() -> dict[str, Any]:
    """Built from the command's own description, so that the two cannot differ."""
    (file,) = descriptor_pb2.FileDescriptorSet.FromString(output(["schema", "--controller", "--compiled"])).file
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


class Call:
    """An agent's question before a step, or its news after the last, which needs no answer."""

    def __init__(self, message: Any) -> None:
        self.key: tuple[str, str, int] = (message.run_id, message.microgrid, message.step)
        self.observation = read_observation(message)
        self.action: Any = None
        self.refusal = (grpc.StatusCode.ABORTED, "it was interrupted")
        self.is_over = threading.Event()

    @property
    def is_closing(self) -> bool:
        return self.observation.step == self.observation.steps

    def answer(self, set_points: SetPoints) -> None:
        self.send(message_classes()["Action"](**action_fields(set_points, self.observation.memory)))

    def send(self, action: Any) -> None:
        # An agent that has stopped waiting never acts on it.
        if not self.is_over.is_set():
            self.action = action
        self.is_over.set()

    def fail(self, error: Exception) -> None:
        self.refusal = (grpc.StatusCode.UNKNOWN, f"{type(error).__name__}: {error}")
        self.is_over.set()


class Service:
    """Listens, and hands each Call to `deliver`. With a `token`, it refuses callers that lack it."""

    def __init__(self, listen: str, deliver: Callable[[Call], None], keys: StrPath | None, token: str | None) -> None:
        self._deliver = deliver
        self._token = token
        self._open: set[Call] = set()
        self._is_closing = False
        classes = message_classes()
        handlers = {
            name: grpc.unary_unary_rpc_method_handler(
                method, classes["Observation"].FromString, answer.SerializeToString
            )
            for name, method, answer in [
                ("Act", self._act, classes["Action"]),
                ("Finish", self._finish, classes["Finished"]),
            ]
        }
        handler = grpc.method_handlers_generic_handler(f"{PACKAGE}.Controller", handlers)
        self._server = grpc.server(DaemonThreads(), [handler], options=OPTIONS)
        try:
            if keys is None:
                self.port: int = self._server.add_insecure_port(listen)
            else:
                self.port = self._server.add_secure_port(listen, credentials(Path(keys)))
        except RuntimeError as error:
            raise InputError(f"cannot listen on {listen}; is the port free, and are any keys whole?") from error
        self._server.start()

    def _admit(self, message: Any, context: Any) -> Call:
        shown = dict(context.invocation_metadata()).get("authorization", "")
        if self._token is not None and not secrets.compare_digest(shown, f"Bearer {self._token}"):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "this controller belongs to another run")
        return Call(message)

    def _act(self, message: Any, context: Any) -> Any:
        call = self._admit(message, context)
        self._open.add(call)
        if context.add_callback(call.is_over.set) and not self._is_closing:
            self._deliver(call)
            call.is_over.wait()
        self._open.discard(call)
        if call.action is None:
            context.abort(*call.refusal)
        return call.action

    def _finish(self, message: Any, context: Any) -> Any:
        self._deliver(self._admit(message, context))
        return message_classes()["Finished"]()

    def abort_calls(self) -> None:
        """Has every call, from now on too, stop its run."""
        self._is_closing = True
        for call in list(self._open):
            call.is_over.set()

    def close(self) -> None:
        self._server.stop(SECONDS_TO_CLOSE if self._is_closing else None).wait()


def credentials(keys: Path) -> Any:
    try:
        authority, certificate, key = ((keys / name).read_bytes() for name in ("ca.pem", "certificate.pem", "key.pem"))
    except OSError as error:
        raise InputError(f"{error}; give the folder DIR/controllers/MICROGRID of `mmgsim split --controller`") from None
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
    if keys is None and not is_loopback(listen):
        raise InputError(f"{listen} is not on loopback, so it needs the keys from `mmgsim split --controller`")
    calls: queue.SimpleQueue[Call] = queue.SimpleQueue()
    service = Service(listen, calls.put, keys, token=None)
    print(f"listening on {listen.rpartition(':')[0]}:{service.port}", flush=True)
    try:
        while True:
            call = calls.get()
            if not call.is_closing and not call.is_over.is_set():
                answer_or_fail(call, act)
    finally:
        service.close()


def answer_or_fail(call: Call, act: Callable[..., SetPoints]) -> None:
    """An exception goes to the log, and to the agent, which then stops the run or falls back."""
    try:
        call.answer(act(call.observation))
    except Exception as error:
        log.exception("the controller of %s failed at %s", call.observation.microgrid, call.observation.time)
        call.fail(error)
