"""A made-up unbalanced feeder as an OpenDSS script, for benchmarks that need one of a real feeder's size."""

import random
from pathlib import Path

MAINS_BUSES = 600
HEAD = """new circuit.town basekv=12.47 pu=1.03 mvasc3=400 mvasc1=420
new linecode.mains nphases=3 r1=0.12 x1=0.35 r0=0.4 x0=1.1 c1=10 c0=5 units=km
new linecode.lateral nphases=1 rmatrix=(0.8) xmatrix=(0.8) cmatrix=(7) units=km
new linecode.drop nphases=2 rmatrix=(1.3 | 0.4 1.3) xmatrix=(0.5 | 0.4 0.5) cmatrix=(0 | 0 0) units=km
new xfmrcode.pole phases=1 windings=3 kvs=(7.2 .12 .12) kvas=(25 25 25) %rs=(.6 1.2 1.2) xhl=2 xht=2 xlt=1.4
new transformer.tap phases=3 buses=(sourcebus m0) kvs=(12.47 12.47) kvas=(20000 20000) xhl=0.1 %loadloss=0.01
new regcontrol.tap transformer=tap winding=2 vreg=122 band=2 ptratio=60 ctprim=700 r=2 x=4
"""


def write_town(folder: Path, mains_buses: int = MAINS_BUSES) -> Path:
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
    master = folder / "town.dss"
    master.write_text("\n".join([*lines, "set voltagebases=(12.47 0.208)", "calcvoltagebases", ""]))
    return master
