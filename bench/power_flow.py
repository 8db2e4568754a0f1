"""Times 8,760 power flows in mmgsim and in power-grid-model, back to back, each on one thread.

Both get the same injections, start cold, stop at the same tolerance and return bus voltages.
mmgsim solves them one by one, as it does a run's steps; power-grid-model takes them as one batch, its quickest way.
Neither time includes building the model. Each is the best of several runs.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import CalculationMethod, ComponentType, DatasetType, PowerGridModel, initialize_array

SHIPPED_FEEDER = Path(__file__).resolve().parents[1] / "scenarios/examples/feeders/baran-wu-69.toml"
TOLERANCE_PU = 1e-10
# The per-unit feeder is rebuilt at this one voltage.
VOLTS = 10_000.0
METHODS = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)


def is_plain(feeder: dict[str, Any]) -> bool:
    """Whether the feeder is only series impedances and constant powers, which is all that is rebuilt."""
    branches_are_plain = all(
        branch["ratio"] == 1 and not any([branch["shift_deg"], *branch["shunt_from_pu"], *branch["shunt_to_pu"]])
        for branch in feeder["branches"]
    )
    holds_voltage = any(unit["v_pu"] for unit in feeder["generators"])
    return branches_are_plain and not (holds_voltage or feeder["shunts"] or feeder["switches"])


def build_peer(ours: dict[str, Any]) -> tuple[PowerGridModel, Any]:
    """The same feeder in power-grid-model, and its loads in every hour."""
    feeder, scales = ours["feeder"], np.array(ours["scales"])
    next_id = 0

    def components(kind: ComponentType, count: int, **columns: Any) -> Any:
        nonlocal next_id
        array = initialize_array(DatasetType.input, kind, count)
        array["id"] = np.arange(next_id, next_id + count)
        next_id += count
        for name, column in columns.items():
            array[name] = column
        return array

    def column(table: str, key: str) -> NDArray[Any]:
        return np.array([item[key] for item in feeder[table]])

    nominal_va = np.zeros(len(feeder["buses"]), complex)
    for table, sign in (("loads", 1e3), ("generators", -1e3)):
        for unit in feeder[table]:
            nominal_va[unit["bus"]] += sign * complex(unit["p_kw"], unit["q_kvar"])
    loaded = np.flatnonzero(nominal_va)
    base_ohm = VOLTS**2 / (1e3 * ours["base_kva"])
    data = {
        ComponentType.node: components(ComponentType.node, len(nominal_va), u_rated=VOLTS),
        ComponentType.line: components(
            ComponentType.line,
            len(feeder["branches"]),
            from_node=column("branches", "from"),
            to_node=column("branches", "to"),
            from_status=column("branches", "from_closed"),
            to_status=column("branches", "to_closed"),
            r1=column("branches", "r_pu") * base_ohm,
            x1=column("branches", "x_pu") * base_ohm,
            c1=0,
            tan1=0,
        ),
        ComponentType.source: components(
            ComponentType.source,
            len(feeder["sources"]),
            node=column("sources", "bus"),
            status=1,
            u_ref=column("sources", "v_pu"),
            u_ref_angle=np.radians(column("sources", "angle_deg")),
            sk=1e30,
        ),
        ComponentType.sym_load: components(
            ComponentType.sym_load, len(loaded), node=loaded, status=1, type=0, p_specified=0, q_specified=0
        ),
    }
    hours = np.arange(len(scales))[:, None]
    hourly_va = nominal_va[loaded] * scales[(hours + ours["stagger_hours"] * loaded) % len(scales)]
    # Columns without ids are its quickest form of update.
    loads = {"p_specified": hourly_va.real.copy(), "q_specified": hourly_va.imag.copy()}
    return PowerGridModel(data), {ComponentType.sym_load: loads}


def time_peer(model: PowerGridModel, updates: Any, method: CalculationMethod) -> tuple[float, NDArray[np.float64]]:
    """The shortest time, and the voltages."""
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        result: Any = model.calculate_power_flow(
            update_data=updates,
            calculation_method=method,
            error_tolerance=TOLERANCE_PU,
            max_iterations=100,
            threading=-1,
            output_component_types={ComponentType.node: ["u_pu"]},
        )
        seconds.append(time.perf_counter() - started)
    return min(seconds), result[ComponentType.node]["u_pu"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the built time_flows example")
    parser.add_argument("feeder", type=Path, nargs="?", default=SHIPPED_FEEDER)
    args = parser.parse_args()
    run = subprocess.run([args.binary.resolve(), args.feeder], stdout=subprocess.PIPE, check=False)
    if run.returncode:
        sys.exit(run.returncode)
    ours = json.loads(run.stdout)
    if not is_plain(ours["feeder"]):
        sys.exit("give a feeder without taps, shunts, charging, switches or generators that hold voltage")

    model, updates = build_peer(ours)
    peers = {method.name: time_peer(model, updates, method) for method in METHODS}
    print(f"{len(ours['scales'])} power flows of {args.feeder.name}, one thread")
    print(f"  mmgsim: {ours['seconds']:.4f} s")
    for name, (seconds, _) in peers.items():
        print(f"  power-grid-model, {name}: {seconds:.4f} s")
    seconds, v_pu = min(peers.values(), key=lambda peer: peer[0])
    difference = np.abs(v_pu[:: ours["hours_between_samples"]] - ours["v_pu"]).max()
    print(f"ratio to its fastest method: {seconds / ours['seconds']:.1f}")
    print(f"largest voltage difference, over {len(ours['v_pu'])} of the hours: {difference:.1e} pu")


if __name__ == "__main__":
    main()
