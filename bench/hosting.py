"""Times `mmgsim hosting --bus all` beside bisection in OpenDSS, and compares their capacities.

mmgsim's time is that of the whole process, on every bus. OpenDSS would take far longer, so it does a seeded
sample of the buses, and its time is scaled to all of them. Its time leaves out reading the feeder.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any

from measure import measure
from opendss_bisection import RESOLUTION, Band, Circuit, capacities
from town import write_town

# A weekday's load at each hour, as a share of the peak.
DAY = [0.46, 0.42, 0.40, 0.39, 0.41, 0.47, 0.60, 0.72, 0.74, 0.71, 0.69, 0.68]
DAY += [0.67, 0.65, 0.66, 0.70, 0.80, 0.93, 1.00, 0.97, 0.90, 0.79, 0.64, 0.53]
CASES = {"Lightest hour": [min(DAY)], "A day": DAY}
BAND_PU = (0.95, 1.05)
# The made-up feeder then has about a thousand buses in all.
MAINS_BUSES = 150
AGREEMENT = 0.01


def write_study(master: Path, regulation: str, band_pu: Band, multipliers: list[float], folder: Path) -> Path:
    rows = (f"2024-06-03T{hour:02}:00:00,{multiplier}" for hour, multiplier in enumerate([*multipliers, 0.0][:24]))
    (folder / "load.csv").write_text("\n".join(["time,load", *rows, ""]))
    study = folder / "study.toml"
    study.write_text(f"""format = 1
time = {{ start = 2024-06-03T00:00:00, step_minutes = 60, steps = {len(multipliers)} }}
series = {{ file = "load.csv" }}
tariff = {{ import = 0.2, export = 0.05 }}

[feeder]
file = {json.dumps(str(master))}
regulation = "{regulation}"
load_profile = "load"
file_profiles = false
v_min_pu = {band_pu[0]}
v_max_pu = {band_pu[1]}
""")
    return study


def is_earlier_breach(circuit: Circuit, multipliers: list[float], bus: str, own: Any, peer_kw: float) -> bool:
    """Whether OpenDSS itself has a breach just above mmgsim's capacity, which its bisection passed over."""
    if own["kw"] >= peer_kw:
        return False
    step = datetime.fromisoformat(own["time"]).hour
    circuit.begin_step(multipliers[step], circuit.positions_by_step[step])
    is_edge = not circuit.breach(bus, own["kw"]) and bool(circuit.breach(bus, own["kw"] * (1 + 2 * RESOLUTION)))
    circuit.generate(bus, 0)
    return is_edge


def compare(binary: Path, master: Path, regulation: str, band_pu: Band, case: str, sample_size: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        study = write_study(master, regulation, band_pu, CASES[case], Path(scratch))
        usage = measure(binary, "hosting", study, "--bus", "all", "--json")
    if usage.output is None:
        sys.exit(1)
    ours = json.loads(usage.output)
    sample = random.Random(1).sample(sorted(ours), min(sample_size, len(ours)))
    circuit = Circuit(master, regulation, band_pu, sample)
    started = time.process_time()
    theirs = capacities(circuit, CASES[case])
    peer_seconds = (time.process_time() - started) * len(ours) / len(sample)
    differing = [bus for bus, peer in theirs.items() if abs(ours[bus]["kw"] - peer.kw) > AGREEMENT * peer.kw]
    earlier = sum(is_earlier_breach(circuit, CASES[case], bus, ours[bus], theirs[bus].kw) for bus in differing)
    times = f"{usage.seconds:.1f} | {usage.cpu_seconds:.1f} | {peer_seconds:.0f}"
    ratios = f"{peer_seconds / usage.seconds:.0f} | {peer_seconds / usage.cpu_seconds:.0f}"
    agreement = f"{len(sample) - len(differing)} of {len(sample)} | {earlier}"
    print(f"| {case} | {regulation} | {len(ours)} | {times} | {ratios} | {agreement} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the built mmgsim")
    parser.add_argument("master", type=Path, nargs="?", help="an OpenDSS master file; by default, a made-up one")
    parser.add_argument("--regulation", choices=["fixed", "local"], default="local")
    parser.add_argument("--case", choices=list(CASES), action="append", help="by default, both")
    parser.add_argument("--band-pu", type=float, nargs=2, default=BAND_PU, help="the lowest and the highest voltage")
    parser.add_argument("--sample", type=int, default=50, help="how many buses OpenDSS does")
    args = parser.parse_args()
    times = "mmgsim, s | Its CPU seconds | OpenDSS, s | Times as fast | By CPU time"
    print(f"| Steps | Regulation | Buses | {times} | Within 1 % | Earlier breach |\n{'|---' * 10}|")
    with tempfile.TemporaryDirectory() as scratch:
        made_up = write_town(Path(scratch), MAINS_BUSES)
        binary, master = args.binary.resolve(), (args.master or made_up).resolve()
        for case in args.case or CASES:
            compare(binary, master, args.regulation, tuple(args.band_pu), case, args.sample)


if __name__ == "__main__":
    main()
