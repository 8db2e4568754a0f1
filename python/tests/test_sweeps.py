import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import PATIENCE_SECONDS, ROOT, command

import mmgsim

LOAD = "microgrid.site.load.0.kw"


def holding(kw):
    return {"control": "rule", "controllers": {"site": lambda _: {"battery": kw}}}


def tariff(planning):
    planning.offer({name: {"price": planning.import_prices} for name in planning.microgrids})


def test_built_in_and_own_methods_share_a_sweep(site):
    """The prices add up to 1.2. A battery that starts half full can move 50 kWh from 0.1 to 0.5, and so saves 20."""
    methods = {"idle": holding(0), "charging": holding(-10), "named": {"coordinator": tariff}}
    sweep = mmgsim.sweep(site, vary={LOAD: [100, 200]}, seed=range(2), coordinator={"a": tariff}, methods=methods)
    table = sweep.table()
    savings = {"central": 20, "a": 20, "idle": 0, "charging": -12, "named": 20}
    assert table["run"].tolist() == [f"{name}-perfect" for _ in (100, 200) for name in savings for _ in (0, 1)]
    assert table["control"].tolist()[:10:2] == ["central", "own", "rule", "rule", "own"]
    expected = [1.2 * kw - saving for kw in (100, 200) for saving in savings.values()]
    assert table["total_cost"].tolist()[::2] == pytest.approx(expected, abs=0.02)

    costs = sweep.table("statistics").query("figure == 'total_cost'").set_index([LOAD, "run"])
    assert costs.loc[(200, "charging-perfect"), ["n", "base", "pairs"]].tolist() == [2, "central-perfect", 2]
    assert costs.loc[(200, "charging-perfect"), "difference"] == pytest.approx(32, abs=0.02)
    assert sweep[4].summary["name"] == "idle" and "charging-perfect" in sweep.report.read_text()


def test_points_of_your_own_code_are_run_again_unless_you_resume(site):
    def cost(kw, **options):
        return mmgsim.sweep(site, "out", methods={"mine": holding(kw)}, **options).table()["total_cost"][1]

    assert [cost(0), cost(-10), cost(0, resume=True)] == pytest.approx([120, 132, 132], abs=0.02)


def test_texts_lists_and_numpy_values_can_be_varied(site):
    vary = {"name": ["plain", "a, b", "true"], "tariff.export": np.array([0.01]), "communication.link": [[{}]]}
    sweep = mmgsim.sweep(site, vary=vary, control="rule")
    assert [sweep[row].summary["study"] for row in range(3)] == vary["name"]


def test_what_a_sweep_cannot_do_is_refused(site):
    with pytest.raises(mmgsim.InputError, match="needs a list of values"):
        mmgsim.sweep(site, vary={LOAD: 100})
    with pytest.raises(TypeError, match="does not say who decides"):
        mmgsim.sweep(site, methods={"mine": {"seed": 1}})
    with pytest.raises(mmgsim.InputError, match="two of the sweep's runs are called a-perfect"):
        mmgsim.sweep(site, coordinator={"a": tariff}, methods={"a": holding(0)})
    mmgsim.init()
    for flag, status, words in [
        ("--controller=farm=127.0.0.1:1", 2, "give the method a --name"),
        ("--include=absent", 1, "made by a sweep with its --name"),
    ]:
        done = command("sweep", "study.toml", "--out=out", "--control=rule", "--set=time.steps=1", flag)
        assert done.returncode == status and words in done.stderr


def test_check_lists_problems_and_outlines_a_sound_study(site):
    outline = mmgsim.check(site)
    assert (outline["steps"], outline["microgrids"], outline["warnings"]) == (4, {"site": ["demand", "battery"]}, [])
    with pytest.raises(mmgsim.InputError, match="(?s)step_minuts.*nowhere|nowhere.*step_minuts"):
        mmgsim.check(site, set={"time.step_minuts": 5, "microgrid.site.bus": "nowhere"})


def test_the_example_draws_cost_against_packet_loss():
    subprocess.run(
        [sys.executable, ROOT / "examples/coordinators/packet_loss.py", "2", "2"], check=True, timeout=PATIENCE_SECONDS
    )
    assert Path("packet-loss.png").read_bytes().startswith(b"\x89PNG")
    costs = mmgsim.Sweep("packet-loss/sweep").table("statistics").query("figure == 'comparable_cost'")
    assert len(costs) == 20 and costs["ci_high"].notna().all()
