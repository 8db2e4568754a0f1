"""A run that goes one step at a time, for the environments. Its agents are heard on the caller's own thread.

They send the messages of a controller in the frames of proto/src/controller/frames.rs, and not by gRPC.
"""

import contextlib
import queue
import secrets
import selectors
import socket
import subprocess
import threading
import weakref
from collections.abc import Mapping, Sequence

from . import _command
from ._api import out_word
from ._command import Console, Event, RunError
from ._inputs import Scratch
from ._observation import Observation, SetPoints, action_fields, read_observation
from ._service import message_classes
from ._session import UNLIMITED_SECONDS, relay

LENGTH_BYTES = 4
READ_BYTES = 1 << 16
# How soon it is noticed that the command has ended.
POLL_SECONDS = 0.02


def framed(body: bytes) -> bytes:
    return len(body).to_bytes(LENGTH_BYTES, "little") + body


class Caller:
    """One agent's connection. It is heard only if it begins with the run's token."""

    def __init__(self, connection: socket.socket, token: str) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connection = connection
        self._greeting = framed(token.encode())
        self._unread = b""

    def receive(self) -> bytes | None:
        """Its message, once that is whole. Raises ConnectionError if it has gone, or is of another run."""
        if not (received := self._connection.recv(READ_BYTES)):
            raise ConnectionError
        self._unread += received
        if len(self._unread) < len(self._greeting):
            return None
        if not secrets.compare_digest(self._unread[: len(self._greeting)], self._greeting):
            raise ConnectionError
        self._unread, self._greeting = self._unread[len(self._greeting) :], b""
        end = LENGTH_BYTES + int.from_bytes(self._unread[:LENGTH_BYTES], "little")
        if len(self._unread) < end:
            return None
        message, self._unread = self._unread[LENGTH_BYTES:end], self._unread[end:]
        return message

    def send(self, message: bytes) -> None:
        # If the agent has gone, the command says why.
        with contextlib.suppress(ConnectionError):
            self._connection.sendall(framed(message))


class Lockstep:
    """Starts `words`, with the `microgrids` asking this object. The command waits for each answer, even the last."""

    def __init__(self, words: Sequence[str], microgrids: Sequence[str]) -> None:
        self.words = words
        self.folder = Scratch()
        self._microgrids = microgrids
        self._waiting: dict[str, tuple[Caller, Observation]] = {}
        self._actions: dict[tuple[str, int], bytes] = {}
        # None says that the command has ended.
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._console = Console()
        self._token = secrets.token_hex()
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=socket.SOMAXCONN)
        self._sockets = selectors.DefaultSelector()
        self._sockets.register(self._listener, selectors.EVENT_READ)
        flags = [f"--controller={name}=127.0.0.1:{self._listener.getsockname()[1]}" for name in microgrids]
        flags += [f"--controller-seconds={UNLIMITED_SECONDS}", "--agents=thread", out_word(self.folder)]
        if len(microgrids) > 1:
            # The others would wait for ever for one that the run had gone on without.
            flags.append("--set=deployment.on_lost_agent=stop")
        variables = {"MMGSIM_CONTROLLER_TOKEN": self._token, "MMGSIM_CONTROLLER_FRAMES": "1"}
        self._process = _command.start([*words, *flags], variables)
        threading.Thread(target=relay, args=(self._process, self._events.put, False), daemon=True).start()
        self._kill = weakref.finalize(self, kill, self._process, self._sockets)

    def observe(self) -> dict[str, Observation]:
        """Waits until every microgrid has asked about the next step. Raises the command's error if it failed."""
        while self._is_running():
            for key, _ in self._sockets.select(POLL_SECONDS):
                self._hear(key)
            if len(self._waiting) == len(self._microgrids):
                return {name: self._waiting[name][1] for name in self._microgrids}
        raise RunError(f"the run went on without {', '.join(self._microgrids)}")

    def answer(self, set_points: Mapping[str, SetPoints]) -> None:
        """Gives every microgrid its set-points for the step that was observed."""
        for name, (caller, observation) in self._waiting.items():
            action = message_classes()["Action"](**action_fields(set_points[name], observation.memory))
            self._actions[name, observation.step] = action.SerializeToString()
            caller.send(self._actions[name, observation.step])
        self._waiting.clear()

    def finish(self) -> None:
        """Has a run whose last step was observed write its results, and waits for that."""
        self.answer(dict.fromkeys(self._microgrids, {}))
        while self._is_running():
            for key, _ in self._sockets.select(POLL_SECONDS):
                self._hear(key)
        self._kill()

    def interrupt(self) -> None:
        """Stops a run that is under way. It keeps its finished steps."""
        _command.interrupt(self._process)
        hang_up(self._sockets)
        _command.wait_or_kill(self._process)
        self._kill()

    def discard(self) -> None:
        """Ends a run whose results nobody will read."""
        self._kill()

    def _is_running(self) -> bool:
        while not self._events.empty():
            if (event := self._events.get()) is None:
                self._events.put(None)
                self._console.check(self._process.wait())
                return False
            self._console.show(event)
        return True

    def _hear(self, key: selectors.SelectorKey) -> None:
        if key.fileobj is self._listener:
            connection, _ = self._listener.accept()
            self._sockets.register(connection, selectors.EVENT_READ, Caller(connection, self._token))
            return
        try:
            message = key.data.receive()
        except ConnectionError:
            drop(self._sockets, key)
            return
        if message is None:
            return
        observation = read_observation(message_classes()["Observation"].FromString(message))
        if (action := self._actions.get((observation.microgrid, observation.step))) is not None:
            # The run is doing some steps again, and an episode's time never goes back.
            key.data.send(action)
        else:
            self._waiting[observation.microgrid] = (key.data, observation)


def drop(sockets: selectors.BaseSelector, key: selectors.SelectorKey) -> None:
    connection = sockets.unregister(key.fileobj).fileobj
    assert isinstance(connection, socket.socket)
    # Closing alone would leave it open in any process that was forked since. It fails if the other end has gone.
    with connection, contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def hang_up(sockets: selectors.BaseSelector) -> None:
    for key in list(sockets.get_map().values()):
        drop(sockets, key)


def kill(process: subprocess.Popen[bytes], sockets: selectors.BaseSelector) -> None:
    process.kill()
    process.wait()
    hang_up(sockets)
    sockets.close()
