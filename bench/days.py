"""Seeded random days of two hard kinds, for measuring the worst day of a negotiation and not only a typical one."""

import datetime
import random
from collections.abc import Callable
from pathlib import Path

from studies import EXAMPLES, PRICES, microgrid_text

FEEDER_BUSES = {33: range(2, 34), 69: range(2, 70)}
# Each feeder's weakest bus, which always gets a microgrid.
WEAKEST_BUS = {33: 18, 69: 65}


def head(rng: random.Random, feeder: int) -> str:
    """A study's opening, which ends inside its [feeder] table."""
    day = datetime.date(2016, 1, 1) + datetime.timedelta(days=rng.randrange(1, 365))
    return f"""format = 1
[time]
start = {day}T00:00:00
step_minutes = 60
steps = 24
[series]
file = '{EXAMPLES / "series/year.csv"}'
[feeder]
file = '{EXAMPLES / f"feeders/baran-wu-{feeder}.toml"}'
"""


def lumpy(rng: random.Random) -> str:
    """A few microgrids and nothing else behind one meter, so that single on/off choices decide the bill."""
    terms = rng.choice(["", "no_export = true\n", "demand_charge = 12\n"])
    text = head(rng, 33) + f"v_min_pu = 0.9\nv_max_pu = 1.1\nload_profile = 0\n[tariff]\n{terms}{PRICES}"
    for bus in rng.sample(FEEDER_BUSES[33], rng.randint(2, 4)):
        text += microgrid_text(f"mg-{bus}", str(bus), pv_kw=300, scale=rng.uniform(0.3, 1.2), rng=rng)
    return text


def strained(rng: random.Random) -> str:
    """A loaded feeder whose band needs the microgrids' help, and on some days cannot be kept."""
    feeder = rng.choice(list(FEEDER_BUSES))
    band = f"v_min_pu = {rng.uniform(0.945, 0.975):.4f}\nv_max_pu = {rng.uniform(1.005, 1.03):.4f}\n"
    text = head(rng, feeder) + f'{band}load_profile = "feeder"\n[tariff]\n{PRICES}'
    others = [bus for bus in FEEDER_BUSES[feeder] if bus != WEAKEST_BUS[feeder]]
    pv_kw = rng.choice([200, 500, 1500])
    for bus in [WEAKEST_BUS[feeder], *rng.sample(others, rng.randint(1, 5))]:
        text += microgrid_text(f"mg-{bus}", str(bus), pv_kw, scale=rng.uniform(0.4, 1.0), rng=rng)
    return text


KINDS: dict[str, Callable[[random.Random], str]] = {"lumpy": lumpy, "strained": strained}


def write_day(kind: str, seed: int, folder: Path) -> Path:
    path = folder / f"{kind}-{seed}.toml"
    path.write_text(KINDS[kind](random.Random(f"{kind} {seed}")))
    return path
