import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, command

import mmgsim

DAYS = 5


@pytest.fixture
def rising(site):
    """The load rises by 0.001 each hour, through five days of history and over the night when the clocks go forward."""
    times = pd.date_range(end="2024-03-31 04:00", periods=24 * DAYS + 4, freq="h", tz="Europe/Berlin")
    site["series"] = pd.DataFrame({"price": 0.1, "use": 1 + 0.001 * np.arange(len(times))}, index=times)
    site["time"]["start"] = times[-4]
    site["microgrid"][0]["load"][0]["profile"] = "use"
    return site


def doubled(history, times):
    return np.full(len(times), 2 * history.iloc[-1])


@pytest.mark.parametrize("agents", ["process", "thread"])
def test_it_is_given_the_past_alone_and_its_forecasts_are_recorded(rising, agents):
    truth, asked = rising["series"]["use"], []

    def forecast(history, times):
        asked.append(times[0])
        assert history.name == "use" and history.index.equals(truth.index[truth.index < times[0]])
        assert history.tolist() == pytest.approx(truth[history.index].tolist())
        return doubled(history, times)

    options = {"foresight": "rolling", "agents": agents, "set": {"control.confidence": 0.5}}
    result = mmgsim.run(rising, forecasters={"use": forecast}, **options)
    assert asked == list(truth.index[-4:])
    assert result.table("forecasts")["forecast"].tolist() == pytest.approx([2.238, 2.240, 2.242, 2.244])
    assert result.summary["provenance"]["settings"]["forecasters"] == ["use"]


@pytest.mark.parametrize(("error", "margin_kw"), [(0.0, 0), (-0.1, 10)])
def test_margins_come_from_its_own_errors(rising, error, margin_kw):
    """A forecast that is always 10 kW too low has a margin of 10 kW, which an engine makes up behind a full line."""
    rising["feeder"]["file"] = ROOT / "tests/validation/by-hand/rating/feeder.toml"
    rising["series"]["use"] = 3.0
    engine = {"name": "engine", "max_kw": 250, "cost_per_kwh": 0.3}
    rising["microgrid"] = [{**rising["microgrid"][0], "battery": [], "generator": [engine]}]
    forecasters = {"use": lambda history, times: np.full(len(times), 3 + error)}
    result = mmgsim.run(rising, foresight="day-ahead", forecasters=forecasters)
    assert result.table("microgrids")["planned_kw"].tolist() == pytest.approx([margin_kw - 200] * 4, abs=0.5)
    assert result.summary["overloads"] == 0 and result.summary["warnings"] == []


def test_a_function_and_a_table_that_repeat_yesterday_plan_as_that_method_does(rising):
    rising["feeder"]["file"] = ROOT / "tests/validation/by-hand/rating/feeder.toml"
    use = rising["series"]["use"] = 2.5 + 0.3 * np.sin(np.arange(len(rising["series"])) ** 2)
    rising["microgrid"][0]["generator"] = [{"name": "engine", "max_kw": 250, "cost_per_kwh": 0.3}]
    issues = [
        {"issued": issued, "lead_hours": lead, "guess": use[step + lead - 24]}
        for step, issued in enumerate(rising["series"].index)
        for lead in range(24)
        if step >= 24
    ]
    tabled = {**rising, "forecast_table": [{"file": pd.DataFrame(issues), "columns": {"use": "guess"}}]}
    runs = [
        mmgsim.run(rising, foresight="rolling", set={"forecast.method": "yesterday"}),
        mmgsim.run(rising, foresight="rolling", forecasters={"use": lambda past, times: past[-24:][: len(times)]}),
        mmgsim.run(tabled, foresight="rolling"),
    ]
    margins = [run.table("limits")["margin"].tolist() for run in runs]
    assert min(margins[0]) > 0 and margins[1] == pytest.approx(margins[0]) and margins[2] == pytest.approx(margins[0])


def test_the_feeders_series_and_uncertain_prices_can_be_its_too(rising):
    rising["series"]["village"] = 0.25
    rising["feeder"] |= {"file": ROOT / "tests/validation/by-hand/weak.toml", "load_profile": "village"}
    rising["tariff"]["forecast"] = True
    forecasters = {"village": doubled, "price": doubled}
    comparison = mmgsim.compare(rising, control="admm", foresight="day-ahead", forecasters=forecasters)
    forecasts = comparison["admm-day-ahead"].table("forecasts")
    assert set(forecasts.query("microgrid == ''")["forecast"]) >= {0.5, 0.2}
    assert "forecasters" not in comparison["central-perfect"].summary["provenance"]["settings"]


@pytest.mark.parametrize(
    ("forecast", "error", "words"),
    [
        (lambda history, times: [np.nan] * len(times), mmgsim.RunError, "its forecast holds NaN"),
        (lambda history, times: [1.0] * 99, mmgsim.RunError, "has 99 entries"),
        (lambda history, times: 1.0, ValueError, "a value for each of the"),
        (lambda history, times: 1 / 0, ZeroDivisionError, "division by zero"),
    ],
)
def test_a_wrong_forecaster_stops_the_run_or_is_recorded(rising, forecast, error, words):
    with pytest.raises(error, match=words):
        mmgsim.run(rising, foresight="day-ahead", forecasters={"use": forecast})
    result = mmgsim.run(rising, foresight="day-ahead", forecasters={"use": forecast}, forecaster_fallback=True)
    assert any("default method stood in" in warning and words in warning for warning in result.summary["warnings"])
    assert result.table("forecasts").equals(mmgsim.run(rising, foresight="day-ahead").table("forecasts"))


def test_one_that_is_slow_or_misnamed_or_lacks_history_is_named(rising):
    options = {"foresight": "day-ahead", "forecaster_seconds": 0.2}
    with pytest.raises(mmgsim.RunError, match="forecaster of use .* did not answer within 0.2 s"):
        mmgsim.run(rising, forecasters={"use": lambda *_: time.sleep(1)}, **options)
    with pytest.raises(mmgsim.InputError, match='forecast of the column "uses"'):
        mmgsim.run(rising, forecasters={"uses": doubled}, **options)
    warnings = mmgsim.run(rising, foresight="day-ahead", forecasters={"use": lambda *_: None}).summary["warnings"]
    assert any("has no value for some steps" in warning for warning in warnings)


def test_a_fallback_in_what_a_controller_is_told_is_recorded(rising):
    options = {"control": "rule", "foresight": "rolling", "controllers": {"site": lambda _: {}}}
    for forecast, is_said in [(doubled, False), (lambda *_: None, True)]:
        warnings = mmgsim.run(rising, forecasters={"use": forecast}, **options).summary["warnings"]
        assert any("by a fallback method" in warning for warning in warnings) == is_said


def test_a_run_resumes_to_the_same_numbers_and_only_with_its_forecasters(rising):
    def failing(history, times):
        return 1 / 0 if len(history) > 24 * DAYS + 1 else doubled(history, times)

    with pytest.raises(ZeroDivisionError):
        mmgsim.run(rising, "out", foresight="rolling", forecasters={"use": failing})
    with pytest.raises(mmgsim.InputError, match="forecasters"):
        mmgsim.run(rising, "out", foresight="rolling", resume=True)
    options = {"foresight": "rolling", "forecasters": {"use": doubled}}
    resumed = mmgsim.run(rising, "out", resume=True, **options)
    assert resumed.table("forecasts").equals(mmgsim.run(rising, **options).table("forecasts"))


def test_a_sweep_has_it_as_a_method(rising):
    methods = {"doubled": {"control": "independent", "forecasters": {"use": doubled}}}
    swept = mmgsim.sweep(rising, control="independent", foresight="day-ahead", methods=methods)
    first = [swept[row].table("forecasts")["forecast"][0] for row in (0, 1)]
    assert first == pytest.approx([1.12, 2.238], abs=0.03)


def test_a_table_of_forecasts_may_be_a_dataframe(rising):
    issues = pd.DataFrame({"issued": rising["time"]["start"], "lead_hours": range(4), "guess": [0.5, 0.6, 0.7, 0.8]})
    rising["forecast_table"] = [{"file": issues, "columns": {"use": "guess"}}]
    assert mmgsim.run(rising, foresight="day-ahead").table("forecasts")["forecast"].tolist() == [0.5, 0.6, 0.7, 0.8]


@pytest.mark.parametrize("keys", [None, "bundles/controllers/forecaster"])
def test_a_server_that_stands_alone_answers_the_command(start, keys):
    mmgsim.init()
    command("split", "study.toml", "--out=bundles", "--forecaster")
    script = (
        f"import mmgsim; mmgsim.serve_forecaster(lambda _, times: [0.25] * len(times), '127.0.0.1:0', keys={keys!r})"
    )
    server = start(sys.executable, "-c", script, stdout=subprocess.PIPE)
    address = server.stdout.readline().split()[-1]
    run = ["run", "study.toml", "--out=out", "--foresight=day-ahead", "--set=time.steps=2"]
    run += ["--set=control.confidence=0.5", f"--forecaster=farm={address}"]
    run += ["--forecaster-keys=bundles/forecaster"] if keys else []
    done = command(*run)
    assert done.returncode == 0, done.stderr
    assert mmgsim.Result("out").table("forecasts").query("series == 'farm'")["forecast"].tolist() == [0.25, 0.25]

    server.kill()
    server.wait()
    absent = command(*run, "--forecaster-seconds=0.3")
    assert absent.returncode == 1 and "cannot be reached" in absent.stderr
