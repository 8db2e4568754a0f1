"""Times 1,000 power flows of an unbalanced feeder in mmgsim and in OpenDSS, back to back, each on one thread.

Both follow the same swing of the load, start each flow from the one before, and stop at the same tolerance. Neither
time includes reading the feeder, and OpenDSS's is that of `Solve` alone. Each is the best of three runs.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import opendssdirect

from town import write_town

dss: Any = opendssdirect
TOLERANCE_PU = 1e-10
REPEATS = 3


def time_peer(master: Path, scales: list[float], control_mode: str) -> tuple[float, float]:
    """The shortest time, and the sum of the flows' losses in kW."""
    runs = []
    for _ in range(REPEATS):
        dss.Text.Command("clear")
        dss.Text.Command(f'redirect "{master}"')
        limits = "maxiterations=1000 maxcontroliter=1000"
        dss.Text.Command(f"set mode=snapshot controlmode={control_mode} tolerance={TOLERANCE_PU} {limits}")
        seconds, losses_kw, own_scale = 0.0, 0.0, dss.Solution.LoadMult()
        for scale in scales:
            dss.Solution.LoadMult(own_scale * scale)
            started = time.perf_counter()
            dss.Solution.Solve()
            seconds += time.perf_counter() - started
            if not dss.Solution.Converged():
                raise RuntimeError(f"OpenDSS does not reach {TOLERANCE_PU} pu on this feeder")
            losses_kw += dss.Circuit.Losses()[0] / 1000
        runs.append((seconds, losses_kw))
    return min(runs)


def compare(binary: Path, master: Path) -> None:
    ours = json.loads(subprocess.run([binary, master], stdout=subprocess.PIPE, check=True).stdout)
    print(f"{len(ours['scales'])} power flows of {master.name}, {ours['nodes']} nodes, one thread\n")
    print("| Regulation | mmgsim, s | OpenDSS, s | Times as fast | Losses differ by |\n|---|---|---|---|---|")
    for regulation, control_mode in (("fixed", "off"), ("local", "static")):
        own, (seconds, losses_kw) = ours[regulation], time_peer(master, ours["scales"], control_mode)
        times = f"{own['seconds']:.2f} | {seconds:.2f} | {seconds / own['seconds']:.1f}"
        print(f"| {regulation} | {times} | {abs(own['losses_kw'] / losses_kw - 1):.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the built time_snapshots example")
    parser.add_argument("master", type=Path, nargs="?", help="an OpenDSS master file; by default, a made-up one")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(args.binary.resolve(), (args.master or write_town(Path(scratch))).resolve())


if __name__ == "__main__":
    main()
