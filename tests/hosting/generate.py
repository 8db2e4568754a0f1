"""Writes `expected.json` here: each bus's hosting capacity, from OpenDSS itself (`pip install opendssdirect.py`)."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1] / "bench"))

from opendss_bisection import Band, Circuit, capacities, dss  # noqa: E402

LOAD_MULTIPLIERS = [0.6, 1.0, 0.3]
# Small steps find the first breach, even one that the regulator then mends.
GROWTH = 1.005
# The feeder that mmgsim reads, the script that OpenDSS reads, the regulation and the band.
CASES = [
    ("valley.dss", "valley.dss", "fixed", (0.95, 1.05)),
    ("valley.dss", "valley.dss", "local", (0.95, 1.05)),
    # A tap that steps down puts the far lateral under this band, until more generation lifts it again.
    ("valley.dss", "valley.dss", "local", (0.94, 1.06)),
    ("ring.toml", "ring.dss", "fixed", (0.95, 1.05)),
]


def case(feeder: str, script: str, regulation: str, band_pu: Band) -> dict[str, Any]:
    found = capacities(Circuit(HERE / script, regulation, band_pu, None), LOAD_MULTIPLIERS, GROWTH)
    buses = {bus: asdict(capacity) | {"kw": round(capacity.kw, 3)} for bus, capacity in found.items()}
    return {"feeder": feeder, "regulation": regulation, "band_pu": band_pu, "buses": buses}


def main() -> None:
    expected = {
        "tool": dss.Basic.Version().split(" revision")[0],
        "load_multipliers": LOAD_MULTIPLIERS,
        "cases": [case(*own) for own in CASES],
    }
    (HERE / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
