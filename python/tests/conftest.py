"""The tests run against an installed wheel, each in a scratch folder. `make test-python` sets that up."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
# Only a hang takes this long.
PATIENCE_SECONDS = 180


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MMGSIM_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def site():
    """A study that can be worked out by hand: 100 kW of load and a lossless battery, on a line with next to no loss."""
    times = pd.date_range("2024-01-01", periods=4, freq="h")
    battery = {"name": "battery", "kwh": 100, "charge_kw": 40, "discharge_kw": 40}
    return {
        "time": {"start": times[0], "step_minutes": 60, "steps": 4},
        "series": pd.DataFrame({"price": [0.1, 0.1, 0.5, 0.5]}, index=times),
        "feeder": {"file": ROOT / "tests/validation/by-hand/stiff.toml", "v_min_pu": 0.9, "v_max_pu": 1.1},
        "tariff": {"import": "price", "export": 0},
        "microgrid": [
            {
                "name": "site",
                "bus": "end",
                "load": [{"name": "demand", "kw": 100}],
                "battery": [{**battery, "charge_efficiency": 1, "discharge_efficiency": 1}],
            }
        ],
    }


@pytest.fixture
def start():
    """Starts a process that ends with the test."""
    processes = []

    def start(*words, **options):
        processes.append(subprocess.Popen(words, text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def command(*words):
    program = Path(sys.executable).with_name("mmgsim")
    return subprocess.run([program, *words], capture_output=True, text=True, timeout=PATIENCE_SECONDS)


def examples(page):
    """A page's Python, by the file that a block's first line names. The other blocks run in turn, as "page.py"."""
    programs = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        name = named[1] if (named := re.match(r"# (\w+\.py)\n", block)) else "page.py"
        programs[name] = programs.get(name, "") + block
    return programs
