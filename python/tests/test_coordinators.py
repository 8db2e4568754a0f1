import runpy
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, command

import mmgsim

EXAMPLES = ROOT / "examples/coordinators"
BY_HAND = ROOT / "tests/validation/by-hand"
TextbookAdmm = runpy.run_path(EXAMPLES / "admm.py")["TextbookAdmm"]
DualDecomposition = runpy.run_path(EXAMPLES / "dual_decomposition.py")["DualDecomposition"]


def tariff(planning):
    return planning.offer({name: {"price": planning.import_prices} for name in planning.microgrids})


def endless(planning):
    while True:
        tariff(planning)


@pytest.fixture
def convex():
    """Two microgrids with no on/off choice, on a line whose far end would sag below the band."""
    times = pd.date_range("2024-01-01", periods=6, freq="h")
    series = pd.DataFrame({"price": [0.1, 0.1, 0.2, 0.3, 0.15, 0.1], "use": [0.5, 0.7, 1, 1, 0.9, 0.6]}, index=times)

    def microgrid(name, bus, cost):
        engine = {"name": "engine", "max_kw": 400, "cost_per_kwh": cost, "cost_per_kw2h": 0.0004}
        load = {"name": "demand", "kw": 500, "profile": "use", "power_factor": 0.95}
        return {"name": name, "bus": bus, "load": [load], "generator": [engine]}

    return {
        "time": {"start": times[0], "step_minutes": 60, "steps": 6},
        "series": series,
        "feeder": {"file": ROOT / "tests/cli/rig/feeder.toml", "v_min_pu": 0.95, "v_max_pu": 1.05},
        "tariff": {"import": "price", "export": 0.04},
        "microgrid": [microgrid("mill", "c", 0.25), microgrid("farm", "d", 0.3)],
    }


def test_each_agent_adopts_its_last_proposal(site):
    def plan(planning):
        assert (planning.microgrids, list(planning.import_prices)) == (["site"], [0.1, 0.1, 0.5, 0.5])
        tariff(planning)
        offer = {"price": [0, 0, 0, 0], "target_kw": [-130, -110, -90, -70], "rho": 10}
        assert planning.offer({"site": offer})["site"].p_kw == pytest.approx(offer["target_kw"], abs=0.01)

    result = mmgsim.run(site, coordinator=plan)
    assert result.table("microgrids")["p_kw"].tolist() == pytest.approx([-130, -110, -90, -70], abs=0.01)
    summary = result.summary
    assert summary["total_cost"] == pytest.approx(240 * 0.1 + 160 * 0.5, abs=0.01)
    # One round opens the plan and one closes it.
    assert (summary["control"], summary["plan_statuses"], summary["rounds"]) == ("own", {"feasible": 1}, 4)
    assert "name" not in summary and summary["gap"] is None and summary["bytes"] > 0


def test_choices_are_made_anew_or_relaxed_or_held_as_asked(site):
    """An engine of 60 to 100 kW, at 0.2 a kWh."""
    engine = {"name": "engine", "min_kw": 60, "max_kw": 100, "cost_per_kwh": 0.2, "cost_per_hour": 1}
    site["microgrid"] = [{"name": "site", "bus": "end", "generator": [engine]}]
    answers = []

    def plan(planning):
        for choices, kw in [("free", 40), ("free", 10), ("relaxed", 40), ("free", 40), ("held", 10), ("relaxed", 20)]:
            offer = {"price": 0.2, "target_kw": kw, "rho": 100}
            answers.append(planning.offer({"site": offer}, choices=choices)["site"].p_kw[0])

    result = mmgsim.run(site, coordinator=plan)
    assert answers == pytest.approx([60, 0, 40, 60, 60, 20], abs=0.01)
    assert result.table("microgrids")["planned_kw"].tolist() == pytest.approx([0] * 4, abs=0.01)
    assert result.summary["rounds"] == 8


def test_a_flow_and_its_slopes_are_those_of_the_closed_form(site):
    """With P MW drawn, V·(1 − V) = 0.1·P, and the grid gives 10·(1 − V) MW. So P = 0.9 gives V = 0.9."""
    site["feeder"] = {"file": BY_HAND / "weak.toml", "v_min_pu": 0.92, "v_max_pu": 1.1}
    flows = []

    def plan(planning):
        assert (planning.buses, list(planning.feeder_load_kw)) == (["grid", "end"], [1000] * 4)
        flows.append(planning.flow({"site": [100, 1000, 1000, -9000]}, {"site": 0}))
        flows.append(planning.flow({"site": 1000}, watch=["end"]))
        tariff(planning)

    summary = mmgsim.run(site, coordinator=plan).summary
    flow, watched = flows
    assert flow.v_pu[0] == pytest.approx([1, 0.9])
    assert (flow.import_kw.value[0], flow.import_kw.per_kw[0, 0]) == pytest.approx((1000, -1 / 0.8))
    assert (flow.losses_kw.value[0], flow.losses_kw.per_kw[0, 0]) == pytest.approx((100, -0.25))
    assert flow.has_collapsed.tolist() == [False, False, False, True]
    low = flow.limits[0]
    assert [limit.step for limit in flow.limits] == [0, 3]
    assert (low.kind, low.element, low.margin) == ("low-voltage", "end", 0)
    assert (low.excess, low.per_kw[0]) == pytest.approx((0.02, -1e-4 / 0.8))
    assert len(watched.limits) == 8 and watched.limits[0].excess == pytest.approx(-0.08)
    assert summary["plan_statuses"] == {"infeasible": 1}
    assert any("does not keep every limit" in warning for warning in summary["warnings"])


def test_the_examples_come_near_admm_where_a_limit_binds(convex):
    own = {"textbook": TextbookAdmm(), "dual": DualDecomposition(), "blind": tariff}
    comparison = mmgsim.compare(convex, control="admm", coordinator=own)
    table = comparison.table()
    assert list(table.index) == [f"{name}-perfect" for name in ("central", "admm", *own)]
    assert table["limits_kept"].tolist()[:3] == [True] * 3 and not table["limits_kept"]["blind-perfect"]
    costs = table["total_cost"]
    assert costs["textbook-perfect"] == pytest.approx(costs["admm-perfect"], rel=0.005)
    assert costs["dual-perfect"] == pytest.approx(costs["admm-perfect"], rel=0.02)
    assert comparison["dual-perfect"].summary["v_min_pu"] > 0.949
    assert all(len(path.read_text().splitlines()) < 60 for path in EXAMPLES.glob("*.py"))


@pytest.mark.parametrize(("study", "cost"), [("rating", 65), ("grid-outage", 197.6), ("volt-var", -97.295)])
def test_textbook_admm_finds_the_answers_that_were_worked_out_by_hand(study, cost):
    summary = mmgsim.run(BY_HAND / study / "study.toml", coordinator=TextbookAdmm()).summary
    assert summary["total_cost"] == pytest.approx(cost, rel=0.005)
    assert summary["plan_statuses"] == {"feasible": 1}


def test_an_island_out_of_balance_is_said():
    summary = mmgsim.run(BY_HAND / "grid-outage/study.toml", coordinator=tariff).summary
    assert summary["plan_statuses"] == {"infeasible": 1}
    assert any("an island is out of balance" in warning for warning in summary["warnings"])


def test_limits_have_margins_under_forecasts(convex):
    overrides = {"forecast.method": "noisy", "control.confidence": 0.95}
    result = mmgsim.run(convex, foresight="day-ahead", set=overrides, coordinator=TextbookAdmm())
    built_in = mmgsim.run(convex, foresight="day-ahead", set=overrides, control="admm")
    assert result.summary["v_min_pu"] > 0.9505
    assert result.summary["total_cost"] == pytest.approx(built_in.summary["total_cost"], rel=0.005)


def test_where_rounds_are_lost_each_agent_adopts_the_last_proposal_that_was_heard():
    heard, missed = {}, []

    def plan(planning):
        for price in np.linspace(0.05, 0.5, 12):
            offer = {"price": price, "target_kw": -200, "rho": 0.001}
            proposals = planning.offer(dict.fromkeys(planning.microgrids, offer))
            missed.extend(name for name, proposal in proposals.items() if proposal is None)
        heard.update(planning.latest)

    lossy = {"time.steps": 4, "communication": {"max_round_tries": 1, "link": [{"loss": 0.3}]}}
    exchanges = mmgsim.run(mmgsim.init(), coordinator=plan, set=lossy).table("microgrids")
    assert 10 < len(missed) < 40
    for name, rows in exchanges.groupby("microgrid"):
        assert rows["p_kw"].tolist() == pytest.approx(heard[name].p_kw, abs=0.01)


def test_on_an_unbalanced_feeder_a_flow_is_what_the_simulation_then_finds():
    flows = []

    def plan(planning):
        tariff(planning)
        flows.append(pd.DataFrame(planning.flow().v_pu, planning.times, planning.buses))

    overrides = {"time.steps": 2, "feeder.regulation": "fixed"}
    buses = mmgsim.run(mmgsim.init("unbalanced"), coordinator=plan, set=overrides).table("buses")
    simulated = buses.pivot(index="time", columns="bus", values="v_pu")
    assert flows[-1][simulated.columns].to_numpy() == pytest.approx(simulated.to_numpy(), abs=1e-5)


def test_a_microgrid_with_devices_at_several_buses_is_refused():
    with pytest.raises(mmgsim.InputError, match="hospital has devices at several buses"):
        mmgsim.run(mmgsim.init("storm"), coordinator=tariff)


def test_link_faults_reach_it_and_a_microgrid_may_stay_out(convex):
    outage = {"microgrids": ["farm"], "outages": [{"start": "2024-01-01T02:00:00", "hours": 1}]}
    convex["communication"] = {"link": [outage]}
    convex["microgrid"][0]["control"] = "independent"
    heard = []

    def plan(planning):
        assert planning.about["mill"].stays_out
        heard.append((planning.about["farm"].is_present, tariff(planning)["farm"] is not None))

    summary = mmgsim.run(convex, foresight="rolling", set={"forecast.method": "exact"}, coordinator=plan).summary
    assert heard == [(step != 2, step != 2) for step in range(6)]
    assert summary["degraded_steps"] == 1


@pytest.mark.parametrize(
    ("overrides", "status", "rounds"),
    [
        ({"control.max_rounds": 7}, "not-converged", range(9, 10)),
        # Each round takes 2 s of the 60, of which 8 are kept for sending the plan.
        ({"communication": {"deadline_seconds": 60, "link": [{"delay_ms": 1000}]}}, "not-converged", range(27, 28)),
        ({"control.time_limit_seconds": 0.2, "control.max_rounds": 10**6}, "out-of-time", range(3, 10**6)),
    ],
)
def test_an_endless_loop_is_cut_short_and_that_is_recorded(site, overrides, status, rounds):
    result = mmgsim.run(site, coordinator=endless, set=overrides)
    assert result.summary["plan_statuses"] == {status: 1} and result.summary["rounds"] in rounds
    assert "cut short" in result.table("events")["event"][0]


def test_a_loop_that_catches_every_exception_ends_too(site):
    def plan(planning):
        while True:
            try:
                tariff(planning)
            except Exception:
                continue

    assert mmgsim.run(site, coordinator=plan, set={"control.max_rounds": 2}).summary["rounds"] == 4


@pytest.mark.parametrize(
    ("plan", "error", "words"),
    [
        (lambda p: p.offer({"site": {"price": np.nan}}), mmgsim.RunError, "offer to site, price holds NaN"),
        (lambda p: p.offer({"site": {"price": [1, 2]}}), mmgsim.RunError, "price has 2 entries, not 4"),
        (lambda p: p.offer({"site": {"price": 1, "rho": -1}}), mmgsim.RunError, "rho is below zero"),
        (lambda p: p.offer({"sight": {"price": 1}}), mmgsim.RunError, 'no microgrid "sight"'),
        (lambda p: p.offer({"site": {"prices": 1}}), ValueError, "'prices', which is none of price"),
        (lambda p: p.offer({}), mmgsim.RunError, "no offer in it"),
        (lambda p: p.flow(watch=["nowhere"]), mmgsim.RunError, 'no bus or rated branch "nowhere"'),
        (lambda p: None, mmgsim.RunError, "made no offer"),
        (lambda p: 1 / 0, ZeroDivisionError, "division by zero"),
    ],
)
def test_a_wrong_coordinator_stops_the_run_or_is_recorded(site, plan, error, words):
    with pytest.raises(error, match=words):
        mmgsim.run(site, coordinator=plan)
    result = mmgsim.run(site, coordinator=plan, coordinator_fallback=True)
    assert (result.summary["plan_statuses"], result.summary["degraded_steps"]) == ({"failed": 1}, 4)
    assert words in result.table("events")["event"][0]


def test_a_slow_coordinator_is_named(site):
    with pytest.raises(mmgsim.RunError, match="did not answer within 0.2 s; `coordinator_seconds`"):
        mmgsim.run(site, coordinator=lambda planning: time.sleep(1), coordinator_seconds=0.2)


def test_a_resumed_run_has_the_numbers_of_an_unbroken_one(convex):
    def plan(planning, fails_at=None):
        if planning.step == fails_at:
            raise KeyError
        mark_up = sum(planning.about["farm"].last_prices[:1])
        planning.offer({name: {"price": planning.import_prices + mark_up} for name in planning.microgrids})

    options = {"foresight": "rolling", "set": {"forecast.method": "noisy"}, "name": "mine"}
    with pytest.raises(KeyError):
        mmgsim.run(convex, "out", coordinator=lambda planning: plan(planning, fails_at=3), **options)
    with pytest.raises(mmgsim.InputError, match="name"):
        mmgsim.run(convex, "out", coordinator=plan, resume=True, **{**options, "name": "other"})
    resumed = mmgsim.run(convex, "out", coordinator=plan, resume=True, **options)
    assert resumed.table("devices").equals(mmgsim.run(convex, coordinator=plan, **options).table("devices"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": "own"}, "needs a coordinator"),
        ({"control": "admm", "coordinator": tariff}, "no part in `admm`"),
        ({"coordinator": {"a": tariff, "b": tariff}}, "a run has one coordinator"),
        ({"name": "../up"}, "begins with a letter or a digit"),
        ({"name": "a/b"}, "also that of a folder"),
        ({"name": "Central"}, "built-in control"),
    ],
)
def test_what_cannot_work_is_refused_by_name(site, options, words):
    with pytest.raises(mmgsim.InputError, match=words):
        mmgsim.run(site, **options)


def test_named_runs_share_a_report(site):
    names = {"Ann's idle, & 2": 0, "charging": -10}
    runs = [
        mmgsim.run(site, control="central", name=name, controllers={"site": lambda _, kw=kw: {"battery": kw}})
        for name, kw in names.items()
    ]
    both = mmgsim.report(runs, out="both")
    labels = [f"{name}-perfect" for name in names]
    assert both.table()["total_cost"].to_dict() == pytest.approx(dict(zip(labels, [120, 132], strict=True)), abs=0.01)
    assert both[labels[0]].summary["name"] == "Ann's idle, & 2"
    assert "idle, &amp; 2-perfect" in both.report.read_text()
    assert command("report", "both").returncode == 0
    with pytest.raises(mmgsim.InputError, match="this run is called charging-perfect"):
        mmgsim.report([runs[1], runs[1]])
    with pytest.raises(mmgsim.InputError, match="differ in their steps"):
        mmgsim.report([runs[0], mmgsim.run(site, set={"time.steps": 2})])


@pytest.mark.parametrize("keys", [None, "bundles/controllers/coordinator"])
def test_a_server_that_stands_alone_answers_the_command(start, keys):
    mmgsim.init()
    command("split", "study.toml", "--out=bundles", "--coordinator")
    plan = "lambda planning: planning.offer({name: {'price': 0.1} for name in planning.microgrids})"
    script = f"import mmgsim; mmgsim.serve_coordinator({plan}, '127.0.0.1:0', keys={keys!r})"
    server = start(sys.executable, "-c", script, stdout=subprocess.PIPE)
    address = server.stdout.readline().split()[-1]
    run = ["run", "study.toml", "--out=out", "--set=time.steps=2", f"--coordinator=flat={address}"]
    run += ["--coordinator-keys=bundles/coordinator"] if keys else []
    done = command(*run)
    assert done.returncode == 0 and "flat" in done.stdout, done.stderr
    assert set(mmgsim.Result("out").table("microgrids")["price_per_kwh"]) == {0.1}

    server.kill()
    server.wait()
    absent = command(*run, "--coordinator-seconds=0.3")
    assert absent.returncode == 1 and "cannot be reached" in absent.stderr
