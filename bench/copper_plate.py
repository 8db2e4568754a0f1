"""The second peer, PyPSA with HiGHS, which many users would pick: copper_plate.py BUNDLES HORIZON_STEPS

It has the same devices, but one bus for the whole feeder: no voltages, no losses and no reactive power. HiGHS takes no
quadratic cost with integers, so a generator's is the straight line through its least and its most output. With a
horizon shorter than the study, it plans again every step, from the true series.

Prints the time to build and solve as JSON.
"""

import json
import logging
import math
import sys
import time
from pathlib import Path

import pypsa

from case import Case, Site, Table, read

# mmgsim's default.
GAP = 0.003
BOUNDLESS_MW = 1e4
KW_PER_MW = 1e3


def add_load(network: pypsa.Network, case: Case, site: Site, name: str, device: Table) -> None:
    bus, demand_mw = site.table["name"], site.natural_mw(device, case.steps)
    network.add("Load", name, bus=bus, p_set=demand_mw)
    shed_cost = KW_PER_MW * device["shed_cost"]
    network.add("Generator", name, bus=bus, p_nom=1.0, p_max_pu=demand_mw, marginal_cost=shed_cost)


def add_renewable(network: pypsa.Network, case: Case, site: Site, name: str, device: Table) -> None:
    network.add("Generator", name, bus=site.table["name"], p_nom=1.0, p_max_pu=site.natural_mw(device, case.steps))


def add_battery(network: pypsa.Network, case: Case, site: Site, name: str, device: Table) -> None:
    bus, mwh, efficiency = site.table["name"], device["kwh"] / KW_PER_MW, device["discharge_efficiency"]
    floor = [device["soc_min"]] * (case.steps - 1) + [device["soc_initial"]]
    network.add("Bus", name)
    band = {"e_min_pu": floor, "e_max_pu": device["soc_max"]}
    network.add("Store", name, bus=name, e_nom=mwh, e_initial=device["soc_initial"] * mwh, **band)
    charge_mw, discharge_mw = device["charge_kw"] / KW_PER_MW, device["discharge_kw"] / KW_PER_MW
    network.add("Link", f"{name} in", bus0=bus, bus1=name, p_nom=charge_mw, efficiency=device["charge_efficiency"])
    # A link's rating and cost are those of what it draws.
    drawn = {"p_nom": discharge_mw / efficiency, "marginal_cost": KW_PER_MW * device.get("wear_cost", 0) * efficiency}
    network.add("Link", f"{name} out", bus0=name, bus1=bus, efficiency=efficiency, **drawn)


def add_generator(network: pypsa.Network, case: Case, site: Site, name: str, device: Table) -> None:
    least_kw, most_kw, square = device["min_kw"], device["max_kw"], device["cost_per_kw2h"]
    ramp = min(1.0, device.get("ramp_kw_per_hour", math.inf) * case.step_hours / most_kw)
    jump = max(ramp, least_kw / most_kw)
    network.add(
        "Generator",
        name,
        bus=site.table["name"],
        committable=True,
        p_nom=most_kw / KW_PER_MW,
        p_min_pu=least_kw / most_kw,
        marginal_cost=KW_PER_MW * (device["cost_per_kwh"] + square * (least_kw + most_kw)),
        stand_by_cost=device["cost_per_hour"] - square * least_kw * most_kw,
        start_up_cost=device.get("start_cost", 0),
        min_up_time=math.ceil(device.get("min_up_hours", 0) / case.step_hours),
        min_down_time=math.ceil(device.get("min_down_hours", 0) / case.step_hours),
        up_time_before=0,
        down_time_before=case.steps,
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        ramp_limit_start_up=jump,
        ramp_limit_shut_down=jump,
    )


def build(case: Case) -> pypsa.Network:
    network = pypsa.Network(snapshots=range(case.steps))
    network.snapshot_weightings[:] = case.step_hours
    network.add("Bus", "feeder")
    network.add("Load", "feeder", bus="feeder", p_set=case.load_mva.real.sum(axis=0))
    for name, prices, (least, most) in zip(("import", "export"), case.prices, ((0, 1), (-1, 0)), strict=True):
        way = {"p_min_pu": least, "p_max_pu": most, "marginal_cost": KW_PER_MW * prices}
        network.add("Generator", name, bus="feeder", p_nom=BOUNDLESS_MW, **way)
    kinds = {"load": add_load, "pv": add_renewable, "wind": add_renewable, "battery": add_battery}
    for site in case.sites:
        name = site.table["name"]
        import_mw, export_mw = (
            site.table.get(f"{way}_limit_kw", KW_PER_MW * BOUNDLESS_MW) / KW_PER_MW for way in ("import", "export")
        )
        network.add("Bus", name)
        network.add("Link", name, bus0="feeder", bus1=name, p_nom=import_mw, p_min_pu=-export_mw / import_mw)
        for kind, add in (kinds | {"generator": add_generator}).items():
            for device in site.table.get(kind, []):
                add(network, case, site, f"{name}/{device['name']}", device)
    return network


def main() -> None:
    logging.disable(logging.WARNING)
    case, horizon = read(Path(sys.argv[1])), int(sys.argv[2])
    began = time.perf_counter()
    network = build(case)
    for first in range(case.steps if horizon < case.steps else 1):
        if first > 0:
            network.stores["e_initial"] = network.stores_t.e.iloc[first - 1]
        options = {"mip_rel_gap": GAP, "output_flag": False}
        snapshots = network.snapshots[first : first + horizon]
        _, ending = network.optimize(snapshots, solver_name="highs", io_api="direct", solver_options=options)
        if ending != "optimal":
            raise SystemExit(f"PyPSA's plan at step {first} ended {ending}")
    print(json.dumps({"seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main()
