"""Sizes the PV and the battery of sizing.toml by one linear programme over every hour. It needs SciPy.

    python solve.py START DAYS

It shares no code with mmgsim. The battery ends where it began, and that level is free.
"""

import calendar
import csv
import datetime
import sys
from pathlib import Path

from scipy.optimize import linprog
from scipy.sparse import coo_array

SERIES = Path(__file__).resolve().parents[3] / "scenarios/examples/series/year.csv"
LOAD_KW, IMPORT_PRICE, EXPORT_PRICE, DEMAND_CHARGE = 500, 0.22, 0.04, 18
PV_COST, BATTERY_COST = 1100 / 20, 400 / 12
EFFICIENCY, SOC_MIN, KW_PER_KWH = 0.95, 0.1, 0.5

Row = tuple[dict[int, float], float]


def matrix(rows: list[Row], width: int) -> tuple[coo_array, list[float]]:
    entries = [(value, row, column) for row, (terms, _) in enumerate(rows) for column, value in terms.items()]
    values, row_numbers, columns = zip(*entries, strict=True)
    return coo_array((values, (row_numbers, columns)), shape=(len(rows), width)), [bound for _, bound in rows]


def solve(start: str, days: int) -> None:
    with SERIES.open(encoding="utf-8") as file:
        hours = [row for row in csv.DictReader(file) if row["time"] >= start][: 24 * days]
    times_a_year = 8760 / len(hours)
    costs: list[float] = []

    def column(cost: float = 0) -> int:
        costs.append(cost)
        return len(costs) - 1

    pv_kw, battery_kwh = column(PV_COST), column(BATTERY_COST)
    peaks_kw = {month: column() for month in sorted({hour["time"][:7] for hour in hours})}
    energies_kwh = [column() for _ in hours]
    equal: list[Row] = []
    at_most: list[Row] = []
    for step, hour in enumerate(hours):
        time = datetime.datetime.fromisoformat(hour["time"])
        peak_kw, energy = peaks_kw[hour["time"][:7]], energies_kwh[step]
        costs[peak_kw] += times_a_year * DEMAND_CHARGE / (24 * calendar.monthrange(time.year, time.month)[1])
        bought, sold = column(times_a_year * IMPORT_PRICE), column(-times_a_year * EXPORT_PRICE)
        sun, charge, discharge = column(), column(), column()
        equal.append(({bought: 1, sold: -1, sun: 1, discharge: 1, charge: -1}, LOAD_KW * float(hour["shops"])))
        equal.append(({energy: 1, energies_kwh[step - 1]: -1, charge: -EFFICIENCY, discharge: 1 / EFFICIENCY}, 0))
        limits = [
            {sun: 1, pv_kw: -float(hour["pv_a"])},
            {charge: 1, discharge: 1, battery_kwh: -KW_PER_KWH},
            {energy: 1.0, battery_kwh: -1},
            {energy: -1, battery_kwh: SOC_MIN},
            {bought: 1.0, peak_kw: -1},
        ]
        at_most += [(terms, 0) for terms in limits]
    at_most += [({pv_kw: 1}, 3000), ({battery_kwh: 1}, 4000)]
    best = linprog(costs, *matrix(at_most, len(costs)), *matrix(equal, len(costs)))
    print(f"PV {best.x[pv_kw]:.1f} kW, battery {best.x[battery_kwh]:.1f} kWh, {best.fun:.1f} a year")


if __name__ == "__main__":
    solve(sys.argv[1], int(sys.argv[2]))
