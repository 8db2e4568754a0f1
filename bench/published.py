"""Runs the examples of docs/published-systems.md, and checks the page's figures against them.

Each example has a function here that yields its figures, in the order in which they stand in bold in its rows.
"""

import argparse
import csv
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/published-systems.md"
FIGURE = re.compile(r"(?<=\*\*)-?\d+(?:\.(\d+))?(?=\*\*)")
ROW_OF_EXAMPLE = re.compile(r"\| `([a-z-]+)` \|")
# In units of a figure's last digit: a little over a half, so that one on the edge of rounding passes either way.
TOLERANCE = 0.6


class Run:
    """One run's results. Every example has hourly steps, so a sum of kW is in kWh."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = json.loads((folder / "summary.json").read_text())
        self.cost: float = self.summary["total_cost"]

    def column(self, table: str, name: str, during: str = "", **cells: str) -> list[float]:
        """A column, in the rows that have `cells` and whose time begins with `during`."""
        with (self.folder / f"{table}.csv").open(encoding="utf-8") as file:
            rows = (row for row in csv.DictReader(file) if row["time"].startswith(during))
            values = [float(row[name]) for row in rows if cells.items() <= row.items()]
        if not values:
            sys.exit(f"{table}.csv has no row with {cells} during {during!r}")
        return values

    def delivered_kwh(self, during: str = "", **cells: str) -> float:
        return sum(max(p_kw, 0) for p_kw in self.column("devices", "p_kw", during, **cells))


Runner = Callable[[str], Run]


def saving_percent(value: float, base: float) -> float:
    return 100 * (1 - value / base)


def four_microgrids(run: Runner) -> Iterator[float]:
    free, limited = run("--set feeder.v_min_pu=0.5 --set feeder.v_max_pu=1.5"), run("")
    yield from (free.summary["v_max_pu"], limited.summary["v_max_pu"])
    yield 100 * (limited.cost - free.cost) / abs(free.cost)
    yield saving_percent(*(each.summary["microgrids"][3]["export_kwh"] for each in (limited, free)))
    turbine = {"microgrid": "mg3", "device": "turbine"}
    yield limited.delivered_kwh(**turbine) - free.delivered_kwh(**turbine)
    yield limited.delivered_kwh(kind="battery")


def outage(run: Runner) -> Iterator[float]:
    planned = run("")
    yield from (run("--set grid_outage.spans=[]").cost, planned.cost)
    yield run("--set grid_outage.spans.0.planned=false").cost
    yield from (max(planned.column("devices", "p_kw", microgrid=name, device="diesel")) for name in ("mg1", "mg2"))
    yield planned.summary["unserved_kwh"]
    yield -planned.column("microgrids", "p_kw", "2016-06-23T12", microgrid="mg4")[0]


def factory(run: Runner) -> Iterator[float]:
    base = run("--set microgrid.factory.chp=[] --set microgrid.factory.battery=[]").cost
    perfect, replay = run(""), run("--foresight day-ahead")
    looped = run("--foresight day-ahead --set microgrid.factory.local_loop=true")
    rolling = run("--foresight rolling --set microgrid.factory.local_loop=true")
    yield from (saving_percent(perfect.cost, base), perfect.cost, base)
    for each in (replay, looped):
        yield from (saving_percent(each.cost, base), each.summary["export_kwh"])
    yield from (saving_percent(rolling.cost, base), saving_percent(rolling.cost, min(replay.cost, looped.cost)))


def island(run: Runner) -> Iterator[float]:
    def costs(flags: str) -> list[float]:
        return [run(f"--foresight {foresight} {flags}").cost for foresight in ("perfect", "rolling", "day-ahead")]

    perfect, rolling, day_ahead = costs("")
    yield from (perfect, rolling, day_ahead, saving_percent(rolling, day_ahead), -saving_percent(rolling, perfect))
    freer_perfect, freer_rolling, freer_day_ahead = costs("--set microgrid.island.battery.0.max_switches_per_day=7")
    yield from (saving_percent(freer_perfect, perfect), saving_percent(freer_day_ahead, day_ahead))
    yield -saving_percent(freer_rolling, rolling)


def island_tariffs(run: Runner) -> Iterator[float]:
    def bills(of: Run) -> dict[str, float]:
        return {each["name"]: each["ledger"]["own_bill"] for each in of.summary["microgrids"]}

    year = "--control independent --set time.start=2016-01-01T00:00:00 --set time.steps=8784"
    equipped, load_alone = run(year), run(f"{year} --set microgrid.*.pv=[] --set microgrid.*.battery=[]")
    for name in ("time of use", "economy 10", "economy 7", "flat"):
        yield saving_percent(bills(equipped)[name], bills(load_alone)[name])
    yield load_alone.summary["microgrids"][0]["import_kwh"] / load_alone.summary["steps"]
    for month in ("2016-06", "2016-12"):
        yield equipped.delivered_kwh(month, microgrid="flat", device="battery") / 1000


def campus(run: Runner) -> Iterator[float]:
    no_price = "--set emissions.price_per_kg={}"
    priced, unpriced = run(""), run(no_price)
    for flags in ("--foresight rolling", "--foresight rolling --set control.horizon_hours=0"):
        yield 100 * unpriced.cost / run(f"{no_price} {flags}").cost

    deep, shallow = (run(f"{no_price} --set microgrid.campus.battery.0.soc_min={floor}") for floor in (0.45, 0.6))
    yield from (each.column("batteries", "expected_life_years")[0] for each in (deep, shallow))
    yield from (deep.cost - shallow.cost, 100 * deep.column("batteries", "deepest")[0])

    yield priced.delivered_kwh(device="diesel")
    study = tomllib.loads((ROOT / "scenarios/examples/campus.toml").read_text("utf-8"))
    prices = study["emissions"]["price_per_kg"]
    for weights in (prices, dict.fromkeys(prices, 1)):
        totals = (sum(weights[gas] * each.summary[f"{gas}_kg"] for gas in prices) for each in (priced, unpriced))
        yield saving_percent(*totals)
    full_kw = study["microgrid"][0]["generator"][0]["max_kw"]
    yield sum(round(p_kw) == full_kw for p_kw in unpriced.column("devices", "p_kw", device="diesel"))


def rules(run: Runner) -> Iterator[float]:
    central, rule = run(""), run("--control rule")
    yield saving_percent(central.cost, rule.cost)
    yield saving_percent(*(each.summary["import_kwh"] - each.summary["export_kwh"] for each in (central, rule)))


def hub(run: Runner) -> Iterator[float]:
    charged = run("")
    yield from (each.summary["peak_import_kw"] for each in (charged, run("--set tariff.demand_charge=0")))
    battery_kwh = charged.column("devices", "energy_kwh", device="battery")
    yield from (min(battery_kwh), max(battery_kwh), max(charged.column("devices", "energy_kwh", device="tank")))


def arbitrage(run: Runner) -> Iterator[float]:
    def both_levels(flags: str) -> list[float]:
        return [run(f"--foresight {foresight} {flags}").cost for foresight in ("rolling", "day-ahead")]

    without = run("--set microgrid.*.battery=[]").cost
    yield from (*both_levels(""), run("").cost, without)
    rolling, day_ahead = both_levels("--set forecast.method=noisy")
    yield from (rolling, day_ahead, -saving_percent(without - rolling, without - day_ahead))
    yield from both_levels("--set tariff.published_at=13:00")


EXAMPLES = {
    figures.__name__.replace("_", "-"): figures
    for figures in (four_microgrids, outage, factory, island, island_tariffs, campus, rules, hub, arbitrage)
}


def measure(binary: Path, example: str) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:

        def mmgsim(*words: str) -> None:
            done = subprocess.run([binary, *words], cwd=scratch, capture_output=True, text=True, check=False)
            if done.returncode:
                sys.exit(f"{example}: mmgsim {' '.join(words)} failed:\n{done.stderr}")

        def run(flags: str) -> Run:
            out = tempfile.mkdtemp(dir=scratch)
            mmgsim("run", "study.toml", "--out", out, *flags.split())
            return Run(Path(out))

        mmgsim("init", "--example", example)
        return list(EXAMPLES[example](run))


def figures_on(page: str) -> dict[str, list[re.Match[str]]]:
    """Each example's bold figures. A row that names no example belongs to the one above."""
    rows = list(ROW_OF_EXAMPLE.finditer(page))
    figures: dict[str, list[re.Match[str]]] = {}
    for figure in FIGURE.finditer(page):
        above = [row[1] for row in rows if row.start() < figure.start()]
        figures.setdefault(above[-1] if above else "", []).append(figure)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the built mmgsim")
    parser.add_argument("--write", action="store_true", help="rewrite the figures that differ")
    args = parser.parse_args()
    page = PAGE.read_text("utf-8")
    figures = figures_on(page)
    if unmatched := figures.keys() ^ EXAMPLES.keys():
        sys.exit(f"the page and this script do not both have figures for {sorted(unmatched)}")

    corrections = []
    for example, stated in figures.items():
        values = measure(args.binary.resolve(), example)
        if len(values) != len(stated):
            sys.exit(f"{example}: the page has {len(stated)} figures in bold, and this script gives {len(values)}")
        for figure, value in zip(stated, values, strict=True):
            decimals = len(figure[1] or "")
            if not abs(value - float(figure[0])) <= TOLERANCE * 10**-decimals:
                corrections.append((figure, f"{value:z.{decimals}f}"))
                line = page.count("\n", 0, figure.start()) + 1
                print(f"{PAGE.name}:{line}: {example} gives {value:.{decimals + 1}f}, not {figure[0]}")
    print(f"{len(corrections)} of {sum(map(len, figures.values()))} figures differ")
    if corrections and not args.write:
        sys.exit("if the new figures are right, run `make published FLAGS=--write`, and reread the words around them")
    for figure, text in reversed(corrections):
        page = page[: figure.start()] + text + page[figure.end() :]
    if corrections:
        PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
