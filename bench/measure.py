"""Runs a command, and measures it together with all its children."""

import contextlib
import resource
import subprocess
import threading
import time
from dataclasses import dataclass

import psutil


@dataclass
class Usage:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    # Without its children: in a run, the coordinator's.
    own_cpu_seconds: float
    own_peak_mb: float
    output: str | None


def tree_bytes(root: psutil.Process) -> int:
    """Proportional set sizes, so that the code which agents share counts once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in [root, *root.children(recursive=True)]:
            total += process.memory_full_info().pss
    return total


def children_cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure(*words: object) -> Usage:
    """The output is None if the command failed."""
    peak_bytes, own_peak_bytes, own_cpu_seconds, ended = 0, 0, 0.0, threading.Event()
    cpu_before, began = children_cpu_seconds(), time.perf_counter()
    child = subprocess.Popen([str(word) for word in words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    root = psutil.Process(child.pid)

    def watch() -> None:
        nonlocal peak_bytes, own_peak_bytes, own_cpu_seconds
        tree_due = 0.0
        while not ended.wait(0.02):
            with contextlib.suppress(psutil.Error):
                own_peak_bytes = max(own_peak_bytes, root.memory_info().rss)
                own_cpu_seconds = sum(root.cpu_times()[:2])
            if (sampled := time.perf_counter()) >= tree_due:
                peak_bytes = max(peak_bytes, tree_bytes(root))
                # Sampling may take a twentieth of one core.
                tree_due = sampled + 20 * (time.perf_counter() - sampled)

    watcher = threading.Thread(target=watch)
    watcher.start()
    output, errors = child.communicate()
    seconds = time.perf_counter() - began
    ended.set()
    watcher.join()
    if child.returncode:
        print(f"{words[0]} failed: {errors.strip()[-300:]}")
    cpu_seconds, printed = children_cpu_seconds() - cpu_before, None if child.returncode else output
    return Usage(seconds, cpu_seconds, peak_bytes / 1e6, own_cpu_seconds, own_peak_bytes / 1e6, printed)
