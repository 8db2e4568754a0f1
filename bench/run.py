"""mmgsim's benchmarks. Each suite prints a Markdown table; docs/performance.md explains them."""

import argparse
import csv
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from days import KINDS, write_day
from measure import Usage, measure
from studies import EXAMPLES, NEGATIVE_PRICES, SUMMER, Recipe, write, write_least_losses
from town import write_town

HERE = Path(__file__).resolve().parent
RELEASE = HERE.parent / "target/release"
PEAK_LOAD_33 = Recipe("peak load, 33 buses")
SMALL = [
    PEAK_LOAD_33,
    Recipe("solar, 33 buses", start=SUMMER, source_pu=1.03, pv_kw=1700),
    Recipe("negative prices, 33 buses", start=SUMMER, source_pu=1.02, pv_kw=800, tariff=NEGATIVE_PRICES),
    Recipe("peak load, 69 buses, 48 steps", feeder=69, step_minutes=30, steps=48),
]
LARGE = [Recipe("32 microgrids, 96 steps", copies=8, step_minutes=15, steps=96), Recipe("128 microgrids", copies=32)]
WEEK = replace(PEAK_LOAD_33, name="a week", steps=168)
TURNS = 2
DAYS_OF_EACH_KIND = 30
PLANNING_CONTROLS = ("central", "admm", "peer")
STORM_TARGET_SECONDS = {"central": 10, "admm": 30}
LEAST_LOSSES_TARGET_SECONDS = 10
# The best radial state of the 118-bus feeder that has been published.
PUBLISHED_LEAST_LOSSES_KW = 869.73


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def against_central(days: list[dict[str, Any]], control: str) -> list[str]:
    """The cells of one control's row, from each day's summaries by control."""
    runs, centrals = [day[control] for day in days], [day["central"] for day in days]
    pairs = list(zip(runs, centrals, strict=True))
    excess = [(run["total_cost"] - central["total_cost"]) / abs(central["total_cost"]) for run, central in pairs]
    deeper = max(run["voltage_violation_depth_pu"] - central["voltage_violation_depth_pu"] for run, central in pairs)
    gap = statistics.median(math.inf if run["gap"] is None else run["gap"] for run in runs)
    rounds, seconds = [run.get("rounds", 0) for run in runs], [run["seconds"] for run in runs]
    return [
        *(f"{statistics.mean(excess):+.2%}", f"{max(excess):+.2%}", f"{gap:.2%}", f"{deeper:.4f}"),
        *(f"{statistics.mean(rounds):.0f}", str(max(rounds)), f"{statistics.mean(seconds):.1f}", f"{max(seconds):.1f}"),
    ]


@dataclass
class Bench:
    binary: Path
    scratch: Path
    scip_seconds: float
    own_studies: list[Path]
    other_binary: Path | None
    own_feeders: list[Path]

    def studies(self, recipes: list[Recipe]) -> list[Path]:
        return self.own_studies or [write(recipe, self.scratch) for recipe in recipes]

    def run(self, study: Path, control: str, *flags: str) -> tuple[Usage, dict[str, Any]]:
        out = self.scratch / "out"
        usage = measure(self.binary, "run", study, "--out", out, "--control", control, *flags)
        if usage.output is None:
            sys.exit(1)
        return usage, json.loads((out / "summary.json").read_text())

    def run_peer(self, script: str, study: Path, setting: float) -> Usage:
        with tempfile.TemporaryDirectory() as bundles:
            subprocess.run([self.binary, "split", study, "--out", bundles], check=True, capture_output=True)
            return measure(sys.executable, HERE / script, bundles, setting)

    def against_reference(self, recipes: list[Recipe], scip_seconds: float) -> None:
        header("Study", "mmgsim, s", "Reference, s", "Times as fast", "Cost above reference", "MB", "Reference, MB")
        for study in self.studies(recipes):
            ours, summary = sorted((self.run(study, "central") for _ in range(3)), key=lambda run: run[0].seconds)[1]
            theirs = self.run_peer("reference.py", study, scip_seconds)
            if theirs.output is None:
                row(
                    study.stem,
                    f"{ours.seconds:.2f}",
                    f"failed after {theirs.seconds:.0f}",
                    "",
                    "",
                    f"{ours.peak_mb:.0f}",
                )
                continue
            found = json.loads(theirs.output.splitlines()[-1])
            times = f"{ours.seconds:.2f}", f"{found['seconds']:.1f}", f"{found['seconds'] / ours.seconds:.0f}"
            excess = f"{summary['total_cost'] / found['cost'] - 1:+.3%}"
            row(study.stem, *times, excess, f"{ours.peak_mb:.0f}", f"{theirs.peak_mb:.0f}")

    def small(self) -> None:
        self.against_reference(SMALL, self.scip_seconds)

    def large(self) -> None:
        self.against_reference(LARGE, 0)

    def pypsa(self) -> None:
        header("Study", "mmgsim, s", "PyPSA, s", "Times as fast", "MB", "PyPSA, MB")
        for recipe in (PEAK_LOAD_33, Recipe("128 microgrids", copies=32), WEEK):
            study, foresight = write(recipe, self.scratch), "rolling" if recipe is WEEK else "perfect"
            ours = self.run(study, "central", "--foresight", foresight)[0]
            theirs = self.run_peer("copper_plate.py", study, PEAK_LOAD_33.steps)
            if theirs.output is None:
                sys.exit(1)
            seconds = json.loads(theirs.output.splitlines()[-1])["seconds"]
            times = f"{ours.seconds:.2f}", f"{seconds:.1f}", f"{seconds / ours.seconds:.1f}"
            row(recipe.name, *times, f"{ours.peak_mb:.0f}", f"{theirs.peak_mb:.0f}")

    def negotiation(self) -> None:
        header("Study", "Control", "Seconds", "Rounds", "kB", "Cost above central", "Violations")
        for study in self.studies(SMALL):
            central = self.run(study, "central")[1]["total_cost"]
            for control in ("admm", "peer"):
                usage, summary = self.run(study, control)
                talk, excess = (summary["rounds"], summary["bytes"] // 1000), summary["total_cost"] / central - 1
                row(study.stem, control, f"{usage.seconds:.1f}", *talk, f"{excess:+.3%}", summary["voltage_violations"])

    def days(self) -> None:
        excess = "Mean above central", "Worst", "Median gap", "Deeper than central, pu"
        header("Days", "Count", "Control", *excess, "Mean rounds", "Most", "Mean seconds", "Most")
        for kind in KINDS:
            studies = [write_day(kind, seed, self.scratch) for seed in range(DAYS_OF_EACH_KIND)]
            days = [{control: self.run(study, control)[1] for control in PLANNING_CONTROLS} for study in studies]
            kept = [day for day in days if day["central"]["voltage_violations"] == 0]
            breached = [day for day in days if day["central"]["voltage_violations"] > 0]
            for name, chosen in ((kind, kept), (f"{kind}, band out of reach", breached)):
                for control in PLANNING_CONTROLS if chosen else ():
                    row(name, len(chosen), control, *against_central(chosen, control))

    def roll(self, steps: int, control: str, start: str) -> None:
        study = self.studies([replace(PEAK_LOAD_33, start=start)])[0]
        usage, summary = self.run(study, control, "--foresight", "rolling", "--set", f"time.steps={steps}")
        with (self.scratch / "out/plans.csv").open() as plans:
            rounds = [int(plan["rounds"]) for plan in csv.DictReader(plans) if plan["rounds"]]
        counts = (rounds[0], statistics.median(rounds)) if rounds else ("", "")
        used = f"{usage.seconds:.1f}", f"{usage.cpu_seconds:.1f}", f"{usage.peak_mb:.0f}"
        row(steps, control, *used, *counts, summary["voltage_violations"])

    def rolling(self) -> None:
        header("Steps", "Control", "Seconds", "CPU seconds", "MB", "Rounds, cold", "Median rounds", "Violations")
        for control in ("central", "admm", "independent"):
            self.roll(168, control, PEAK_LOAD_33.start)

    def year(self) -> None:
        header("Steps", "Control", "Seconds", "CPU seconds", "MB", "", "", "Violations")
        self.roll(168, "central", PEAK_LOAD_33.start)
        self.roll(8760, "central", "2016-01-02")

    def scaling(self) -> None:
        header("Study", "Central, s", "MB", "ADMM, s", "MB", "Rounds", "Bytes an agent and round", "ADMM above central")
        recipes = [
            *(Recipe(f"{4 * copies} microgrids", copies=copies) for copies in (1, 4, 32)),
            *(Recipe(f"{32 * pieces + 1} buses", pieces=pieces) for pieces in (6, 38)),
            *(Recipe(f"{steps} steps", step_minutes=1440 // steps, steps=steps) for steps in (96, 288)),
        ]
        for study in self.studies(recipes):
            (central, best), (admm, summary) = self.run(study, "central"), self.run(study, "admm")
            used = (text for usage in (central, admm) for text in (f"{usage.seconds:.1f}", f"{usage.peak_mb:.0f}"))
            each = summary["bytes"] // summary["rounds"] // len(summary["microgrids"])
            row(study.stem, *used, summary["rounds"], each, f"{summary['total_cost'] / best['total_cost'] - 1:+.3%}")

    def long(self) -> None:
        header("Steps", "Seconds", "CPU seconds", "MB", "Gap")
        for steps in (730, 8760):
            usage, summary = self.run(write(Recipe("long", start="2016-01-01", steps=steps), self.scratch), "central")
            row(
                steps,
                f"{usage.seconds:.1f}",
                f"{usage.cpu_seconds:.1f}",
                f"{usage.peak_mb:.0f}",
                f"{summary['gap']:.2%}",
            )

    def cores(self) -> None:
        """One central plan on one thread, and on all."""
        header("Study", "One thread, s", f"{os.cpu_count()} threads, s", "Times as fast", "Same cost")
        recipes = [Recipe("128 microgrids", copies=32), Recipe("a quarter of a year", start="2016-01-01", steps=2190)]
        for study in self.studies(recipes):
            with patch.dict(os.environ, RAYON_NUM_THREADS="1"):
                alone, expected = self.run(study, "central")
            shared, summary = self.run(study, "central")
            times = f"{alone.seconds:.1f}", f"{shared.seconds:.1f}", f"{alone.seconds / shared.seconds:.2f}"
            row(study.stem, *times, "yes" if summary["total_cost"] == expected["total_cost"] else "no")

    def agents(self) -> None:
        header("Microgrids", "Control", "Seconds", "MB", "Rounds", "Coordinator, CPU seconds", "Coordinator, MB")
        for copies in (32, 63, 250):
            study = write(Recipe("agents", copies=copies), self.scratch)
            for control in ("central", "admm"):
                usage, summary = self.run(study, control)
                used = f"{usage.seconds:.1f}", f"{usage.peak_mb:.0f}", summary.get("rounds", "")
                row(4 * copies, control, *used, f"{usage.own_cpu_seconds:.1f}", f"{usage.own_peak_mb:.0f}")

    def switching(self) -> None:
        figures = "Switch operations", "Unserved, kWh", "Violations"
        header("Study", "Control", "Seconds", "Target, s", "MB", "Cost", *figures)
        for study, control in itertools.product(self.own_studies or [EXAMPLES / "storm.toml"], STORM_TARGET_SECONDS):
            usage, summary = self.run(study, control)
            used = f"{usage.seconds:.1f}", STORM_TARGET_SECONDS[control], f"{usage.peak_mb:.0f}"
            outcome = summary.get("switch_operations", ""), f"{summary['unserved_kwh']:.0f}"
            row(study.stem, control, *used, f"{summary['total_cost']:.2f}", *outcome, summary["voltage_violations"])

        header("Study", "Seconds", "Target, s", "MB", "Losses, kW", "Published, kW", "Switch operations")
        study = write_least_losses(self.scratch)
        usage, summary = self.run(study, "central")
        used = f"{usage.seconds:.1f}", LEAST_LOSSES_TARGET_SECONDS, f"{usage.peak_mb:.0f}"
        row(study.stem, *used, f"{summary['losses_kwh']:.2f}", PUBLISHED_LEAST_LOSSES_KW, summary["switch_operations"])

    def first_study(self, feeder: Path) -> Path:
        """The study that this build's `init` writes for a feeder."""
        folder = Path(tempfile.mkdtemp(prefix=f"{feeder.stem}-", dir=self.scratch))
        subprocess.run([self.binary, "init", folder, "--feeder", feeder], check=True, capture_output=True)
        return (folder / "study.toml").rename(folder / f"{feeder.stem}.toml")

    def feeders(self) -> None:
        header("Feeder", "Central, s", "CPU, s", "MB", "ADMM, s", "CPU, s", "MB", "Rounds", "ADMM above central")
        for feeder in self.own_feeders or [write_town(self.scratch)]:
            study = self.first_study(feeder)
            (central, best), (admm, summary) = self.run(study, "central"), self.run(study, "admm")
            used = [(f"{own.seconds:.1f}", f"{own.cpu_seconds:.1f}", f"{own.peak_mb:.0f}") for own in (central, admm)]
            excess = f"{summary['total_cost'] / best['total_cost'] - 1:+.3%}"
            row(feeder.stem, *used[0], *used[1], summary["rounds"], excess)

    def against(self) -> None:
        """This build against another, such as an earlier release. They take turns, and each one's best time counts."""
        if self.other_binary is None:
            sys.exit("the suite `against` needs --other-binary")
        header("Study", "Foresight", "Control", "Seconds", "Other, s", "Times as fast", "Cost above the other's")
        benches = self, replace(self, binary=self.other_binary)
        # The other build writes the first studies, as an earlier release may not know all that this one would write.
        jobs = [(study, "perfect") for study in [*self.own_studies, *map(benches[1].first_study, self.own_feeders)]]
        if not jobs:
            recipes = [Recipe(f"{4 * copies} microgrids", copies=copies) for copies in (4, 32)]
            studies = [*self.studies(recipes), benches[1].first_study(write_town(self.scratch))]
            jobs = [*((study, "perfect") for study in studies), (write(WEEK, self.scratch), "rolling")]
        for (study, foresight), control in itertools.product(jobs, ("central", "admm")):
            turns = [[bench.run(study, control, "--foresight", foresight) for bench in benches] for _ in range(TURNS)]
            ours, theirs = (min(usage.seconds for usage, _ in runs) for runs in zip(*turns, strict=True))
            our_cost, their_cost = (summary["total_cost"] for _, summary in turns[0])
            times = f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"
            row(study.stem, foresight, control, *times, f"{our_cost / their_cost - 1:+.3%}")

    def flows(self) -> None:
        print()
        subprocess.run([sys.executable, HERE / "power_flow.py", self.binary.parent / "examples/time_flows"], check=True)

    def unbalanced(self) -> None:
        print()
        timer = self.binary.parent / "examples/time_snapshots"
        subprocess.run([sys.executable, HERE / "opendss.py", timer], check=True)

    def environments(self) -> None:
        print()
        subprocess.run([sys.executable, HERE / "environments.py", self.binary], check=True)

    def hosting(self) -> None:
        print()
        subprocess.run([sys.executable, HERE / "hosting.py", self.binary], check=True)


def main() -> None:
    usual = ["small", "large", "pypsa", "negotiation", "days", "rolling", "scaling", "long", "cores"]
    usual += ["switching", "flows", "unbalanced", "feeders", "environments"]
    slow = ["agents", "year", "hosting", "against"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(usual)} (the default), and {', '.join(slow)}")
    parser.add_argument("--binary", type=Path, default=RELEASE / "mmgsim")
    parser.add_argument("--other-binary", type=Path, help="the build that the suite `against` compares with")
    parser.add_argument("--study", type=Path, action="append", default=[], help="use this study instead; repeatable")
    parser.add_argument("--feeder", type=Path, action="append", default=[], help="use this feeder instead; repeatable")
    parser.add_argument("--scip-seconds", type=float, default=400, help="the reference's time limit")
    args = parser.parse_args()
    if unknown := set(args.suites) - {*usual, *slow}:
        parser.error(f"there is no suite {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.binary, Path(scratch), args.scip_seconds, args.study, args.other_binary, args.feeder)
        for suite in args.suites or usual:
            getattr(bench, suite)()


if __name__ == "__main__":
    main()
