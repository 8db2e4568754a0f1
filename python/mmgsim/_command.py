"""The `mmgsim` command as a child process, whose logs, progress and errors come back as events."""

import functools
import json
import logging
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import files
from typing import Any

from tqdm import tqdm

log = logging.getLogger("mmgsim")

Event = dict[str, Any]
StrPath = str | os.PathLike[str]

BAD_INPUT_STATUS = 2
LEVELS = {"ERROR": logging.ERROR, "WARN": logging.WARNING, "INFO": logging.INFO}
# The command gives itself 23 s to write up after a signal.
SECONDS_TO_STOP = 30
# The flags that functions here have as keywords, bare or as the parser of the command line quotes them.
KEYWORDS = (
    "set|seed|out|resume|control|foresight|name|agents|example|max-kw|max-curtailment|coordinator|pace|watch|vary|jobs"
    "|(?:controller|coordinator|forecaster)-(?:seconds|fallback)"
)
FLAG = re.compile(rf"'--({KEYWORDS}) <[^>]+>'|(?<![\w-])--({KEYWORDS})(?![\w-])")
HELP_HINT = "For more information, try '--help'."


class Error(Exception):
    """The command failed. The message is its own."""


class InputError(Error, ValueError):
    """A study, a file or an argument is wrong."""


class RunError(Error, RuntimeError):
    """A run could not finish. Its finished steps are in its folder."""


@functools.cache
def program() -> str:
    """The command that was installed with this package, whatever is on the PATH."""
    for file in files("mmgsim") or []:
        if file.name in ("mmgsim", "mmgsim.exe"):
            return os.path.abspath(str(file.locate()))
    raise Error("the mmgsim command is missing from this package; install the wheel again")


def environment() -> dict[str, str]:
    return {**os.environ, "MMGSIM_EVENTS": "1"}


def start(words: Sequence[str], variables: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Starts it out of reach of the terminal's Ctrl-C, since a second signal would cost it the writing up."""
    return subprocess.Popen(
        [program(), *words],
        env={**environment(), **variables},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )


def interrupt(process: subprocess.Popen[bytes]) -> None:
    process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)


def wait_or_kill(process: subprocess.Popen[bytes]) -> None:
    """Waits for an interrupted command. Another Ctrl-C ends it at once."""
    try:
        process.wait(SECONDS_TO_STOP)
    except subprocess.TimeoutExpired:
        log.warning("the command did not stop within %d s, and was killed", SECONDS_TO_STOP)
    finally:
        process.kill()
        process.wait()


def read_event(line: bytes) -> Event:
    """A line that is no event comes from the parser of the command line, or from a crash."""
    text = line.decode(errors="replace").rstrip()
    try:
        event = json.loads(text)
    except json.JSONDecodeError:
        event = None
    return event if isinstance(event, dict) else {"text": text}


class Console:
    """Shows a command's events, and keeps what it said of its failure."""

    def __init__(self, on_event: Callable[[Any], object] | None = None) -> None:
        self._on_event = on_event
        self._bar: tqdm[Any] | None = None
        self._job: str | None = None
        self._complaints: list[str] = []

    def show(self, event: Event) -> None:
        if "log" in event:
            log.log(LEVELS.get(event["level"], logging.DEBUG), "%s", event["log"])
        elif "event" in event and self._on_event is not None:
            self._on_event(event)
        elif "watch" in event:
            print(f"Watch at {event['watch']}", file=sys.stderr, flush=True)
        elif "job" in event:
            self._show_progress(event)
        else:
            self._complaints.append(event.get("error") or event.get("text", ""))

    def _show_progress(self, event: Event) -> None:
        if self._bar is None or event["job"] != self._job:
            self.close()
            self._job = event["job"]
            self._bar = tqdm(desc=self._job, total=event["total"], unit=f" {event['unit']}", leave=False)
        self._bar.n = event["done"]
        self._bar.set_postfix_str(event["activity"])

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def check(self, status: int) -> None:
        """Raises the error for an exit status."""
        if status != 0:
            message = "\n".join(self._complaints).strip().removeprefix("error: ")
            message = FLAG.sub(keyword, message.removesuffix(HELP_HINT).rstrip())
            raise (InputError if status == BAD_INPUT_STATUS else RunError)(message or f"mmgsim ended with {status}")


def keyword(flag: re.Match[str]) -> str:
    return f"`{(flag[1] or flag[2]).replace('-', '_')}`"


def output(words: Iterable[str]) -> bytes:
    """Runs a command that has nothing to write up if it is stopped, and returns what it printed."""
    done = subprocess.run([program(), *words], env=environment(), stdin=subprocess.DEVNULL, capture_output=True)
    console = Console()
    for event in map(read_event, done.stderr.splitlines()):
        if "job" not in event:
            console.show(event)
    console.check(done.returncode)
    return done.stdout
