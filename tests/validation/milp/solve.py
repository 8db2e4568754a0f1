"""Prints the least cost of each case in this folder, by one MILP on a lossless bus. It needs highspy.

It shares no code with mmgsim, and follows the equations of docs/devices.md. It knows only the keys that these cases
use: hourly steps, linear costs, engines that begin off and free to start, and outages that last the whole study.
"""

import csv
import tomllib
from pathlib import Path
from typing import Any

from highspy import Highs, HighsModelStatus

Table = dict[str, Any]
# More than any of the cases can import or export.
MAX_EXCHANGE_KW = 2000


class Day:
    def __init__(self, case: Path) -> None:
        self.study = tomllib.loads((case / "study.toml").read_text(encoding="utf-8"))
        self.hours = range(self.study["time"]["steps"])
        with (case / "series.csv").open(encoding="utf-8") as file:
            self.rows = list(csv.DictReader(file))
        self.model = Highs()
        self.model.silent()
        self.model.setOptionValue("mip_rel_gap", 1e-7)
        self.injections_kw: list[list[Any]] = [[] for _ in self.hours]

    def signal(self, signal: str | float, hour: int) -> float:
        return float(self.rows[hour][signal] if isinstance(signal, str) else signal)

    def add_load(self, load: Table) -> None:
        for hour in self.hours:
            demand_kw = load["kw"] * self.signal(load["profile"], hour)
            sheddable_kw = demand_kw * (1 - load["critical_share"]) if "shed_cost" in load else 0
            shed_kw = self.model.addVariable(0, sheddable_kw, load.get("shed_cost", 0))
            self.injections_kw[hour].append(shed_kw - demand_kw)

    def add_pv(self, pv: Table) -> None:
        for hour in self.hours:
            self.injections_kw[hour].append(self.model.addVariable(0, pv["kw"] * self.signal(pv["profile"], hour)))

    def add_battery(self, battery: Table) -> None:
        model, capacity_kwh = self.model, battery["kwh"]
        energy_kwh = initial_kwh = battery["soc_initial"] * capacity_kwh
        for hour in self.hours:
            charge_kw, discharge_kw = model.addVariable(), model.addVariable(obj=battery.get("wear_cost", 0))
            is_charging = model.addBinary()
            model.addConstr(charge_kw <= battery["charge_kw"] * is_charging)
            model.addConstr(discharge_kw <= battery["discharge_kw"] * (1 - is_charging))
            gain_kwh = battery["charge_efficiency"] * charge_kw - (1 / battery["discharge_efficiency"]) * discharge_kw
            after_kwh = model.addVariable(battery["soc_min"] * capacity_kwh, battery["soc_max"] * capacity_kwh)
            model.addConstr(after_kwh == energy_kwh + gain_kwh)
            energy_kwh = after_kwh
            self.injections_kw[hour].append(discharge_kw - charge_kw)
        model.addConstr(energy_kwh >= initial_kwh)

    def add_generator(self, engine: Table) -> None:
        model, min_kw, max_kw = self.model, engine["min_kw"], engine["max_kw"]
        up_kw, down_kw = (engine.get(f"ramp_{way}_kw_per_hour", max_kw) for way in ("up", "down"))
        was_on, before_kw, starts, stops = model.addVariable(0, 0), model.addVariable(0, 0), [], []
        for hour in self.hours:
            is_on = model.addBinary(obj=engine["cost_per_hour"])
            output_kw = model.addVariable(obj=engine["cost_per_kwh"])
            start, stop = model.addBinary(obj=engine["start_cost"]), model.addBinary(obj=engine.get("stop_cost", 0))
            starts.append(start)
            stops.append(stop)
            model.addConstr(output_kw >= min_kw * is_on)
            model.addConstr(output_kw <= max_kw * is_on)
            model.addConstr(is_on - was_on == start - stop)
            model.addConstr(model.qsum(starts[-engine.get("min_up_hours", 1) :]) <= is_on)
            model.addConstr(model.qsum(stops[-engine.get("min_down_hours", 1) :]) <= 1 - is_on)
            model.addConstr(output_kw - before_kw <= up_kw * was_on + max(min_kw, up_kw) * start)
            model.addConstr(before_kw - output_kw <= down_kw * is_on + max(min_kw, down_kw) * stop)
            was_on, before_kw = is_on, output_kw
            self.injections_kw[hour].append(output_kw)

    def add_substation(self) -> None:
        model, tariff = self.model, self.study["tariff"]
        is_off_grid = all("outage" in microgrid for microgrid in self.study["microgrid"])
        max_import_kw = 0 if is_off_grid else MAX_EXCHANGE_KW
        max_export_kw = 0 if tariff.get("no_export") else max_import_kw
        for hour in self.hours:
            import_kw = model.addVariable(obj=self.signal(tariff["import"], hour))
            export_kw = model.addVariable(obj=-self.signal(tariff["export"], hour))
            is_importing = model.addBinary()
            model.addConstr(import_kw <= max_import_kw * is_importing)
            model.addConstr(export_kw <= max_export_kw * (1 - is_importing))
            model.addConstr(model.qsum(self.injections_kw[hour]) + import_kw == export_kw)

    def least_cost(self) -> float:
        adders = {
            "load": self.add_load,
            "pv": self.add_pv,
            "battery": self.add_battery,
            "generator": self.add_generator,
        }
        for microgrid in self.study["microgrid"]:
            for kind, add in adders.items():
                for device in microgrid.get(kind, []):
                    add(device)
        self.add_substation()
        self.model.run()
        if self.model.getModelStatus() != HighsModelStatus.kOptimal:
            raise RuntimeError(f"no optimum: {self.model.getModelStatus()}")
        return float(self.model.getObjectiveValue())


if __name__ == "__main__":
    for study in sorted(Path(__file__).parent.glob("*/study.toml")):
        print(f"{study.parent.name}: {Day(study.parent).least_cost():.2f}")
