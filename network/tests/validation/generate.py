"""Writes validation cases: seeded random networks, and their power flow by the installed pandapower.

Each case is a folder `pandapower-VERSION/seed-N` with `feeder.json` and `expected.json`. Seeds from 6 on have
three-winding transformers, reactive limits, loads that depend on voltage, and tap controllers too.
"""

import argparse
import json
import random
from pathlib import Path
from typing import Any

import pandapower
import pandapower.control
import pandas as pd

pp: Any = pandapower
IS_VERSION_3 = not pp.__version__.startswith("2.")
FIRST_FULL_SEED = 6


class Builder:
    """A 110/20/0.4 kV network with every supported element, and indices out of order."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.between = lambda low, high: round(self.random.uniform(low, high), 4)
        self.net = pp.create_empty_network(f_hz=self.random.choice([50, 60]), sn_mva=self.random.choice([1, 10]))
        self.indices = iter(self.random.sample(range(500), 500))

    def add(self, kind: str, *args: Any, **figures: Any) -> int:
        return int(getattr(pp, f"create_{kind}")(self.net, *args, index=next(self.indices), **figures))

    def bus(self, kv: float, **figures: Any) -> int:
        place = (self.between(0, 9), self.between(0, 9))
        return self.add("bus", kv, name=f"Straße {len(self.net.bus)}", geodata=place, **figures)

    def line(self, start: int, end: int, **figures: Any) -> int:
        return self.add(
            "line_from_parameters",
            *self.random.sample([start, end], 2),
            length_km=self.between(0.2, 4),
            r_ohm_per_km=self.between(0.1, 0.6),
            x_ohm_per_km=self.between(0.1, 0.4),
            c_nf_per_km=self.between(10, 400),
            g_us_per_km=self.between(0, 2),
            max_i_ka=self.between(0.1, 0.4),
            df=self.between(0.7, 1),
            parallel=self.random.randint(1, 2),
            **figures,
        )

    def transformer(self, high: int, low: int, mva: float) -> int:
        ideal = self.random.random() < 0.25
        steps = [{"tap_step_degree": 0.5}, {"tap_step_percent": 1.0}]
        if not ideal:
            steps = [{"tap_step_percent": 1.25}, {"tap_step_percent": 1.5, "tap_step_degree": 30}]
        kind = {"tap_changer_type": "Ideal" if ideal else "Ratio"} if IS_VERSION_3 else {"tap_phase_shifter": ideal}
        return self.add(
            "transformer_from_parameters",
            high,
            low,
            sn_mva=mva,
            vn_hv_kv=self.net.bus.vn_kv[high] * self.between(0.98, 1.02),
            vn_lv_kv=self.net.bus.vn_kv[low] * self.between(1, 1.05),
            vk_percent=self.between(4, 12),
            vkr_percent=self.between(0.3, 1.5),
            pfe_kw=mva * self.between(0.5, 2),
            i0_percent=self.between(0.05, 0.6),
            shift_degree=150,
            tap_side=self.random.choice(["hv", "lv"]),
            tap_neutral=1,
            tap_pos=self.random.randint(-2, 3),
            parallel=self.random.randint(1, 2),
            df=self.between(0.8, 1),
            **self.random.choice(steps),
            **kind,
        )

    def add_branches(self) -> list[int]:
        """Returns the buses that can take load."""
        buses = [self.bus(20)]
        grids = [self.bus(110), self.bus(110)]
        self.transformer(grids[0], buses[0], 25)
        for _ in range(7):
            buses.append(self.bus(20))
            self.line(self.random.choice(buses[:-1]), buses[-1])
        self.transformer(grids[1], buses[4], 16)
        for bus in grids:
            self.add("ext_grid", bus, vm_pu=self.between(1, 1.03), va_degree=self.between(0, 1))
        for closed in (True, False):
            ends = self.random.sample(buses, 2)
            self.add("switch", ends[0], self.line(*ends), "l", closed=closed)
        self.line(buses[1], buses[6], in_service=False)
        self.add("switch", buses[2], buses[7], "b", closed=False)
        self.add("switch", buses[3], self.bus(20), "b", closed=False)
        spare = self.transformer(grids[0], buses[0], 25)
        self.add("switch", self.random.choice([grids[0], buses[0]]), spare, "t", closed=False)
        dead = self.bus(20, in_service=False)
        self.line(buses[5], dead)
        self.transformer(grids[1], dead, 10)
        self.add("load", dead, 1)
        buses += [self.bus(20), self.bus(20), self.bus(20), self.bus(0.4)]
        self.add("switch", buses[3], buses[-4], "b")
        self.add("switch", buses[6], buses[-3], "b", z_ohm=0.3)
        self.add("impedance", buses[2], buses[-2], rft_pu=0.01, xft_pu=0.03, sn_mva=5)
        self.transformer(buses[5], buses[-1], 1.6)
        return buses

    def add_units(self, buses: list[int]) -> None:
        for bus in buses:
            self.add("load", bus, self.between(0, 0.8), self.between(-0.1, 0.3), scaling=self.between(0.5, 1.2))
        self.add("load", buses[1], 9, in_service=False)
        for kind, figures in (("sgen", {}), ("storage", {"max_e_mwh": 1})):
            self.add(kind, self.random.choice(buses), self.between(-0.3, 0.6), q_mvar=0.1, scaling=0.8, **figures)
        self.add("gen", buses[7], 1.5, vm_pu=1.02, scaling=0.7, in_service=self.random.random() < 0.5)
        self.add("shunt", buses[2], -0.2, p_mw=0.002, vn_kv=21, step=2, max_step=3)
        self.add("ward", buses[3], 0.1, 0.05, 0.2, -0.1)
        self.add("motor", buses[4], 0.2, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
        self.add("asymmetric_load", buses[-1], p_a_mw=0.02, p_c_mw=0.01, q_b_mvar=0.01)

    def three_winding(self, high: int, **tap: Any) -> int:
        middle, low = self.bus(20), self.bus(10)
        for bus in (middle, low):
            self.add("load", bus, self.between(3, 9), self.between(1, 3))
        figures = {f"vk_{side}_percent": self.between(9, 12) for side in ("hv", "mv", "lv")}
        figures |= {f"vkr_{side}_percent": self.between(0.2, 0.5) for side in ("hv", "mv", "lv")}
        figures |= {"shift_mv_degree": 0, "shift_lv_degree": 150, "tap_step_percent": 1.2, "tap_step_degree": 0}
        kind = {"tap_changer_type": "Ratio"} if IS_VERSION_3 else {}
        nameplate = {"vn_hv_kv": 112, "vn_mv_kv": 21, "vn_lv_kv": 10.3, "pfe_kw": 30, "i0_percent": 0.4}
        powers = {"sn_hv_mva": 40, "sn_mv_mva": 25, "sn_lv_mva": 15}
        taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": self.random.choice([-4, 3])}
        arguments = figures | kind | nameplate | powers | taps | tap
        return self.add("transformer3w_from_parameters", high, middle, low, **arguments)

    def add_regulation(self, buses: list[int]) -> None:
        net, grid = self.net, self.net.ext_grid.bus.iloc[0]
        regulated = self.three_winding(grid, tap_side="hv")
        self.three_winding(grid, tap_side="mv", tap_at_star_point=True)
        opened = self.three_winding(grid, tap_side="lv")
        self.add("switch", net.trafo3w.mv_bus[opened], opened, "t3", closed=False)
        pp.control.DiscreteTapControl(net, regulated, 0.995, 1.01, side="mv", element="trafo3w")
        village = self.bus(0.4)
        ratings = {"sn_mva": 0.63, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 6, "vkr_percent": 1, "pfe_kw": 1}
        taps = {"tap_neutral": 5, "tap_min": 1, "tap_max": 9, "tap_pos": 4, "tap_step_percent": 2.5}
        side = {"tap_side": self.random.choice(["hv", "lv"]), "tap_changer_type": "Ratio"}
        kiosk = self.add("transformer_from_parameters", buses[1], village, i0_percent=0.3, **ratings, **taps, **side)
        pp.control.DiscreteTapControl(net, kiosk, 1.02, 1.05)
        self.add("load", village, 0.3, 0.1, const_z_p_percent=40, const_i_p_percent=30, const_z_q_percent=90)
        self.add("load", village, 0.1, 0.05, const_i_q_percent=50)
        self.add("sgen", village, 0.05, 0.2, max_q_mvar=0.03)
        self.add("gen", buses[5], 0.5, vm_pu=1.12, min_q_mvar=-0.4, max_q_mvar=0.6)
        self.add("gen", buses[2], 0.3, vm_pu=1.03, min_q_mvar=-90, max_q_mvar=90)
        pp.set_user_pf_options(net, enforce_q_lims=True)

    def add_rarer_settings(self) -> None:
        net, chance = self.net, self.random.random
        if chance() < 0.3:
            pp.set_user_pf_options(net, trafo_model="pi", trafo_loading="power", switch_rx_ratio=1)
        if IS_VERSION_3 and chance() < 0.7:
            net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = 0.3, 0.8
            rows = [(0, step, 1 + step / 90, step / 9, 10 + step / 3, 0.4 + step / 50) for step in range(-2, 4)]
            columns = ["id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"]
            net["trafo_characteristic_table"] = pd.DataFrame(rows, columns=columns)
            net.trafo.loc[net.trafo.index[0], ["id_characteristic_table", "tap_dependency_table"]] = [0, True]


def expected(net: Any) -> dict[str, Any]:
    """Solves the network. Loadings go by names such as `line 3`."""
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-10, max_iteration=90, numba=False)
    switch_losses_mw = (
        (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0] if IS_VERSION_3 else None
    )
    if switch_losses_mw is None:
        ratio = net.user_pf_options.get("switch_rx_ratio", 2)
        switch_losses_mw = 3 * net.res_switch.i_ka**2 * net.switch.z_ohm * ratio / (1 + ratio**2) ** 0.5
    losses_mw = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w", "impedance"))
    return {
        "tool": f"pandapower {pp.__version__}",
        "tolerance_pu": 1e-8,
        "tolerance_kw": 1e-4,
        "losses_kw": 1e3 * (losses_mw + switch_losses_mw.sum()),
        "import_kw": 1e3 * net.res_ext_grid.p_mw.sum(),
        "import_kvar": 1e3 * net.res_ext_grid.q_mvar.sum(),
        "v_pu": {str(bus): v_pu for bus, v_pu in net.res_bus.vm_pu.dropna().items()},
        "loading": {
            f"{kind} {index}": percent / 100
            for kind in ("line", "trafo")
            for index, percent in net[f"res_{kind}"].loading_percent.items()
            if percent > 1e-6
        },
    }


def regulated(net: Any) -> dict[str, float]:
    """The voltages once the controllers have run."""
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-10, max_iteration=90, numba=False, run_control=True)
    return {str(bus): v_pu for bus, v_pu in net.res_bus.vm_pu.dropna().items()}


def without_bulk(net: Any) -> str:
    """The network's JSON, less its empty tables and the library of standard types."""
    file = json.loads(pp.to_json(net))
    empty = {name for name, table in net.items() if isinstance(table, pd.DataFrame) and table.empty}
    file["_object"] = {name: item for name, item in file["_object"].items() if name not in empty | {"std_types"}}
    return json.dumps(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="+")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    args = parser.parse_args()
    for seed in args.seeds:
        builder = Builder(seed)
        buses = builder.add_branches()
        builder.add_units(buses)
        if seed >= FIRST_FULL_SEED:
            builder.add_regulation(buses)
        builder.add_rarer_settings()
        feeder, result = without_bulk(builder.net), expected(builder.net)
        if seed >= FIRST_FULL_SEED:
            result["regulated_v_pu"] = regulated(builder.net)
        folder = args.out / f"pandapower-{pp.__version__}" / f"seed-{seed}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "feeder.json").write_text(feeder + "\n")
        (folder / "expected.json").write_text(json.dumps(result, indent=1) + "\n")


if __name__ == "__main__":
    main()
