"""Writes the feeder, the series and pandapower's figures for the study in meshed/.

The engine is dearer than the grid and the PV is free, so the optimum is the least engine output and the most PV that
keep the ratings. Each is found by bisection on pandapower's power flow.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower as pp  # type: ignore[import-untyped]

CASE = Path(__file__).parent / "meshed"
USE, SUN = [0.4, 0.6, 1.0], [0.3, 1.0, 0.0]


def feeder() -> Any:
    net = pp.create_empty_network(add_stdtypes=False)
    names = ["Grid", "Busbar", "North", "Mill Lane", "South", "Barn 400 V"]
    for name, kv in zip(names, [110, 20, 20, 20, 20, 0.4], strict=True):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.3, 12, 14, 0.07, 150, name="Main", **tap)
    pp.create_transformer_from_parameters(net, 4, 5, 0.4, 20, 0.4, 1.3, 6, 1, 0.3, 150, name="Barn")
    for start, end, km, ka in [(1, 2, 3, 0.105), (2, 3, 2, 0.2), (3, 4, 4, 0.2), (4, 1, 5, 0.2)]:
        pp.create_line_from_parameters(net, start, end, km, 0.31, 0.13, 220, ka, name=f"Cable {start}-{end}")
    for bus, mw in [(2, 1.8), (3, 3.2), (4, 1.2), (5, 0.1)]:
        pp.create_load(net, bus, mw, 0.3 * mw)
    return net


def nearest(net: Any, unit: int, wanted_mw: float, safe_mw: float, loading: Callable[[], float]) -> None:
    """Sets a unit's power as near to `wanted_mw` as keeps `loading` within 100 %."""
    for attempt in range(40):
        net.sgen.at[unit, "p_mw"] = trial = (wanted_mw + safe_mw) / 2 if attempt else wanted_mw
        pp.runpp(net, tolerance_mva=1e-10, numba=False)
        wanted_mw, safe_mw = (wanted_mw, trial) if loading() <= 100 else (trial, safe_mw)


def run(controls: list[str], keeps_ratings: bool) -> str:
    net, cost, losses_kwh = feeder(), 0.0, 0.0
    engine, roof = pp.create_sgen(net, 3, 0), pp.create_sgen(net, 5, 0)
    found: dict[str, list[float]] = {}
    for use, sun in zip(USE, SUN, strict=True):
        net.load["scaling"] = use
        net.sgen["p_mw"] = [0, 0.7 * sun]
        if keeps_ratings:
            nearest(net, roof, 0.7 * sun, 0, lambda: net.res_trafo.loading_percent[1])
            nearest(net, engine, 0, 4, lambda: net.res_line.loading_percent.max())
        pp.runpp(net, tolerance_mva=1e-10, numba=False)
        cost += 100 * net.res_ext_grid.p_mw[0] + 300 * net.sgen.p_mw[engine]
        losses_kwh += 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
        for key, values in {
            'table = "microgrids", name = "p_kw"': 1000 * net.sgen.p_mw,
            'table = "buses", name = "v_pu"': net.res_bus.vm_pu,
            'table = "branches", of = { branch = "Cable 1-2" }, name = "loading_percent"': net.res_line.loading_percent[
                :1
            ],
            'table = "branches", of = { branch = "Barn" }, name = "loading_percent"': net.res_trafo.loading_percent[1:],
        }.items():
            found.setdefault(key, []).extend(round(float(value), 7) for value in values)
    cost_within, tolerances = (1e-3 * cost, [4, 2e-4, 0.2, 0.2]) if keeps_ratings else (1e-3, [1e-3, 1e-6, 2e-3, 2e-3])
    summary = f"total_cost = [{cost:.4f}, {cost_within:.3f}], losses_kwh = [{losses_kwh:.4f}, {cost_within / 5:.4f}]"
    columns = zip(found.items(), tolerances, strict=True)
    lines = "".join(f"  {{ {key}, values = {values}, within = {within} }},\n" for (key, values), within in columns)
    return f"\n[[run]]\ncontrols = {controls}\nsummary = {{ {summary} }}\ncolumns = [\n{lines}]\n"


if __name__ == "__main__":
    pp.to_json(feeder(), str(CASE / "feeder.json"))
    rows = (f"2024-01-01T{hour:02}:00:00,{use},{sun}\n" for hour, (use, sun) in enumerate(zip(USE, SUN, strict=True)))
    (CASE / "series.csv").write_text("time,use,sun\n" + "".join(rows))
    runs = run(["central", "admm", "peer"], True) + run(["independent", "rule"], False)
    (CASE / "expected.toml").write_text(f"# Written by generate.py with pandapower {pp.__version__}.\n{runs}")
