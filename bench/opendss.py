"""Times 1,000 power flows of an unbalanced feeder in mmgsim and in OpenDSS, back to back, each on one thread.

Both follow the same swing of the load, start each flow from the one before, and stop at the same tolerance. Neither
time includes reading the feeder, and OpenDSS's is that of `Solve` alone. Each is the best of three runs.
"""

import argparse
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import opendssdirect

dss: Any = opendssdirect
TOLERANCE_PU = 1e-10
REPEATS = 3
MAINS_BUSES = 600
HEAD = """new circuit.town basekv=12.47 pu=1.03 mvasc3=400 mvasc1=420
new linecode.mains nphases=3 r1=0.12 x1=0.35 r0=0.4 x0=1.1 c1=10 c0=5 units=km
new linecode.lateral nphases=1 rmatrix=(0.8) xmatrix=(0.8) cmatrix=(7) units=km
new linecode.drop nphases=2 rmatrix=(1.3 | 0.4 1.3) xmatrix=(0.5 | 0.4 0.5) cmatrix=(0 | 0 0) units=km
new xfmrcode.pole phases=1 windings=3 kvs=(7.2 .12 .12) kvas=(25 25 25) %rs=(.6 1.2 1.2) xhl=2 xht=2 xlt=1.4
new transformer.tap phases=3 buses=(sourcebus m0) kvs=(12.47 12.47) kvas=(20000 20000) xhl=0.1 %loadloss=0.01
new regcontrol.tap transformer=tap winding=2 vreg=122 band=2 ptratio=60 ctprim=700 r=2 x=4
"""


def town(mains_buses: int = MAINS_BUSES) -> str:
    """A seeded feeder, by default of about 7,800 nodes: branching mains, laterals, pole transformers and houses."""
    rng, lines = random.Random(1), [HEAD]
    for bus in range(1, mains_buses):
        above, phase = rng.randrange(max(0, bus - 30), bus), bus % 3 + 1
        lines.append(f"new line.m{bus} bus1=m{above} bus2=m{bus} linecode=mains length=0.1 units=km")
        for pole, start in ((f"a{bus}", f"m{bus}"), (f"b{bus}", f"a{bus}")):
            ends = f"bus1={start}.{phase} bus2={pole}.{phase}"
            windings = f"buses=({pole}.{phase}.0 x{pole}.1.0 x{pole}.0.2)"
            drop = f"bus1=x{pole}.1.2 bus2=h{pole}.1.2"
            lines += [
                f"new line.{pole} phases=1 {ends} linecode=lateral length=0.1 units=km",
                f"new transformer.{pole} xfmrcode=pole {windings}",
                f"new line.x{pole} phases=2 {drop} linecode=drop length=0.02 units=km",
                f"new load.{pole} phases=2 bus1=h{pole}.1.2 kv=0.208 kw={rng.uniform(3, 10):.2f} pf=0.95 vminpu=0.85",
            ]
    return "\n".join([*lines, "set voltagebases=(12.47 0.208)", "calcvoltagebases", ""])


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
        made_up = Path(scratch) / "town.dss"
        made_up.write_text(town())
        compare(args.binary.resolve(), (args.master or made_up).resolve())


if __name__ == "__main__":
    main()
