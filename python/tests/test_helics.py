"""A real broker and a second federate, on loopback."""

import contextlib
import json
import random
import signal
import socket
import subprocess
import sys
from pathlib import Path

import helics
import numpy as np
import pytest
from conftest import PATIENCE_SECONDS, examples
from opendssdirect import dss

import mmgsim
import mmgsim.helics

# The program itself: killing the script of the same name would leave it running.
BROKER = Path(helics.__file__).parent / "install/bin/helics_broker"
# A broker listens on its port and the next, and gives its federates ports a little above those.
PORTS_A_FEDERATION = 32
# Below those that systems give to outgoing connections, any of which could take a port between our look and its use.
FIRST_PORTS = range(24000, 32000, PORTS_A_FEDERATION)

WATCHER = """
import helics, json, sys
config = {"name": "ems", "broker_address": sys.argv[1], "period": 3600, "uninterruptible": True}
federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
inputs = [federate.register_subscription(f"mmgsim/{name}") for name in ("site/p_kw", "other/p_kw", "other/v_pu")]
battery = federate.register_global_publication("ems/battery", "double", "MW")
battery.add_target("mmgsim/site/battery/p_kw")
federate.enter_executing_mode()
seen = []
for hour, mw in enumerate(json.loads(sys.argv[2])):
    if mw is not None:
        battery.publish(mw)
    seen.append([federate.request_time(3600 * (hour + 1)), *(one.double for one in inputs)])
federate.disconnect()
print(json.dumps(seen))
"""

# Publishes the values that it is given, one a step.
PLAYER = """
import helics, json, sys
config = {"name": "feeder", "broker_address": sys.argv[1], "period": 3600, "uninterruptible": True}
federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
voltage = federate.register_global_publication("feeder/voltage", sys.argv[2], sys.argv[3])
federate.enter_executing_mode()
for hour, value in enumerate(eval(sys.argv[4])):
    if value is not None:
        voltage.publish(value)
    federate.request_time(3600 * (hour + 1))
federate.disconnect()
"""

WEAK_LINE = """
clear
new circuit.rural basekv=12.47 pu=1.045 mvasc3=1e5 mvasc1=1e5
new line.spur bus1=sourcebus bus2=end r1=4 x1={x_ohm} r0=4 x0={x_ohm} c1=0 c0=0
set voltagebases=[12.47] tolerance=1e-9
calcvoltagebases
"""

# Prints the voltages that it published, in pu.
OPENDSS = """
import helics, json, sys
from opendssdirect import dss
dss(sys.argv[2] + "new load.farm bus1=end kv=12.47 kw=0 kvar=0 vminpu=0.8 vmaxpu=1.2")
config = {"name": "feeder", "broker_address": sys.argv[1], "period": 3600, "uninterruptible": True}
federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
p_kw, q_kvar = (federate.register_subscription(f"mmgsim/farm/{name}") for name in ("p_kw", "q_kvar"))
voltage = federate.register_global_publication("feeder/voltage", "complex", "V")
federate.enter_executing_mode()
published = []
for hour in range(12):
    dss.Solution.Solve()
    dss.Circuit.SetActiveBus("end")
    voltage.publish(complex(*dss.Bus.Voltages()[2:4]))
    published.append(dss.Bus.puVmagAngle()[0])
    federate.request_time(3600 * (hour + 1))
    dss(f"edit load.farm kw={-p_kw.double} kvar={-q_kvar.double}")
federate.disconnect()
print(json.dumps(published))
"""


def are_free(ports):
    with contextlib.suppress(OSError):
        for port in ports:
            socket.create_server(("127.0.0.1", port)).close()
        return True
    return False


@pytest.fixture
def broker(start):
    # In any order, so that two runs of the tests on one machine keep apart.
    first_ports = random.sample(FIRST_PORTS, len(FIRST_PORTS))
    port = next(first for first in first_ports if are_free(range(first, first + PORTS_A_FEDERATION)))
    start(BROKER, "--federates=2", "--local_interface=127.0.0.1", f"--port={port}")
    return f"127.0.0.1:{port}"


@pytest.fixture
def two_sites(site):
    """The second responds to voltage, so the simulator asks its plant only after the first's."""
    solar = {"name": "solar", "kw": 30, "kva": 40, "volt_var": [[0.9, 0.4], [1.1, -0.4]]}
    return {**site, "microgrid": [*site["microgrid"], {"name": "other", "bus": "end", "pv": [solar]}]}


def test_set_points_act_in_their_own_step_and_results_come_at_its_end(two_sites, broker, start):
    watcher = start(sys.executable, "-c", WATCHER, broker, "[-0.02, null, 0.04, 0.01]", stdout=subprocess.PIPE)
    result = mmgsim.helics.run(two_sites, broker=broker, control="rule")
    times, site_kw, other_kw, v_pu = zip(*json.loads(watcher.communicate(timeout=PATIENCE_SECONDS)[0]), strict=True)
    assert times == (3600, 7200, 10800, 14400)
    assert site_kw == pytest.approx([-120, -120, -60, -90])
    assert other_kw == pytest.approx([30] * 4)
    assert v_pu == pytest.approx(result.table("microgrids").query("microgrid == 'other'")["v_pu"].tolist(), abs=1e-7)


def test_a_complex_set_point_keeps_its_sign(two_sites, broker, start):
    script = WATCHER.replace('"double", "MW"', '"complex", "VA"').replace("publish(mw)", "publish(complex(mw, 5e3))")
    start(sys.executable, "-c", script, broker, "[-20e3, null, 40e3, 10e3]", stdout=subprocess.DEVNULL)
    result = mmgsim.helics.run(two_sites, broker=broker, control="rule", pace=1e6)
    assert result.table("set_points")["asked_kw"].tolist() == [-20, -20, 40, 10]
    assert result.summary["pacing"]["pace"] == 1e6


def test_a_wrong_set_point_ends_the_run_and_the_federation(two_sites, broker, start):
    watcher = start(sys.executable, "-c", WATCHER, broker, "[0.0, NaN, 0.0, 0.0]", stderr=subprocess.PIPE)
    with pytest.raises(mmgsim.RunError, match="01:00:00.*NaN"):
        mmgsim.helics.run(two_sites, broker=broker)
    assert "NaN" in watcher.communicate(timeout=PATIENCE_SECONDS)[1]


def test_ctrl_c_ends_the_wait_for_a_federate_that_never_comes(broker, start):
    mmgsim.init()
    script = (
        f"import logging, mmgsim.helics as h; logging.basicConfig(level='INFO'); h.run('study.toml', broker='{broker}')"
    )
    process = start(sys.executable, "-c", script, stderr=subprocess.PIPE)
    next(line for line in process.stderr if "waiting for the other federates" in line)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=PATIENCE_SECONDS)[1].splitlines()[-1] == "KeyboardInterrupt"


def test_a_subscription_to_nothing_is_an_error(two_sites, broker, start):
    with pytest.raises(mmgsim.InputError, match="site/store/p_kw"):
        mmgsim.helics.run(two_sites, broker=broker, subscriptions={"site/store/p_kw": "ems/battery"})
    start(sys.executable, "-c", WATCHER, broker, "[]", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with pytest.raises(mmgsim.RunError, match="other/solar/p_kw .* no connection"):
        mmgsim.helics.run(two_sites, broker=broker, subscriptions={"other/solar/p_kw": "ems/batery"})


def test_the_manuals_federation(broker, start):
    programs = examples("docs/gymnasium-and-helics.md")
    scripts = [programs[name].replace("127.0.0.1:23404", broker) for name in ("grid.py", "ems.py")]
    federates = [start(sys.executable, "-c", script) for script in scripts]
    assert [federate.wait(PATIENCE_SECONDS) for federate in federates] == [0, 0]
    result = mmgsim.Result("results")
    v_pu = result.table("microgrids").query("microgrid == 'village'")["v_pu"]
    expected_kw = [-50, *(100 if last_pu < 0.95 else -50 for last_pu in v_pu[:-1])]
    assert result.table("set_points")["asked_kw"].tolist() == expected_kw
    assert set(expected_kw) == {100, -50}


@pytest.fixture
def farm(site):
    """1000 kW of PV that absorbs from no kvar at 1.02 pu to 528 at 1.08, on a feeder of its own that stays at 1 pu."""
    solar = {"name": "solar", "kw": 1000, "kva": 1200, "volt_var": [[1.02, 0], [1.08, -0.44]]}
    microgrid = {"name": "farm", "bus": "end", "pv": [solar]}
    feeder = {**site["feeder"], "v_max_pu": 1.05}
    return {**site, "series": None, "tariff": {"import": 0.1, "export": 0}, "feeder": feeder, "microgrid": [microgrid]}


def run_farm(farm, broker, **keywords):
    subscriptions = {"farm/voltage": "feeder/voltage"}
    return mmgsim.helics.run(farm, broker=broker, control="rule", subscriptions=subscriptions, **keywords)


def run_on_opendss(farm, broker, start, x_ohm):
    feeder = start(sys.executable, "-c", OPENDSS, broker, WEAK_LINE.format(x_ohm=x_ohm), stdout=subprocess.PIPE)
    result = run_farm(farm, broker, base_volts={"farm": 12470 / 3**0.5}, set={"time.steps": 12})
    return result, json.loads(feeder.communicate(timeout=PATIENCE_SECONDS)[0])


def test_an_inverter_on_opendss_feeder_settles_where_opendss_own_does(farm, broker, start):
    result, published_pu = run_on_opendss(farm, broker, start, x_ohm=6)
    rows = result.table("microgrids")
    assert rows["v_pu"].tolist() == pytest.approx(published_pu, abs=1e-6)
    assert rows["q_kvar"].tolist() == pytest.approx(np.interp(published_pu, [1.02, 1.08], [0, -528]), abs=0.01)

    dss(WEAK_LINE.format(x_ohm=6))
    dss("""
        new pvsystem.solar bus1=end kv=12.47 pmpp=1000 kva=1200 kvarmax=1200 kvarmaxabs=1200 vmaxpu=1.2
        new xycurve.curve npts=4 xarray=[0.5 1.02 1.08 1.5] yarray=[0 0 -0.44 -0.44]
        new invcontrol.own mode=voltvar vvc_curve1=curve refreactivepower=varmax
        ~ varchangetolerance=1e-6 voltagechangetolerance=1e-7
        set maxcontroliter=1000
        solve
    """)
    dss.Circuit.SetActiveBus("end")
    dss.PVsystems.First()
    assert rows["v_pu"].iloc[-1] == pytest.approx(dss.Bus.puVmagAngle()[0], abs=1e-5)
    assert rows["q_kvar"].iloc[-1] == pytest.approx(dss.PVsystems.kvar(), abs=0.1)

    assert result.table("buses")["v_pu"].tolist() == pytest.approx([1] * 24, abs=1e-4)
    (remark,) = (warning for warning in result.summary["warnings"] if "external feeder" in warning)
    assert "in 12 of the steps (see events.csv)" in remark and "swung" not in remark
    assert f"from 1.0450 to {max(published_pu):.4f} pu, outside the band in 11 of the steps" in remark
    assert "All other voltages, and all flows" in result.report.read_text()


def test_a_curve_that_is_too_steep_for_the_lag_is_reported(farm, broker, start):
    """The loop gain is 8800 kvar/pu times 25 ohms over (12.47 kV)², or 1.4."""
    result, _ = run_on_opendss(farm, broker, start, x_ohm=25)
    assert any("swung up and down" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("kind", "unit", "values", "base_volts"),
    [
        ("double", "pu", "[None, 1.05, None, 1.065]", {}),
        ("double", "", "[None, 1.05, None, 1.065]", {}),
        ("double", "kV", "[None, 10.5, None, 10.65]", {"farm": 10_000}),
        ("complex", "V", "[None, -630 - 840j, None, 1065j]", {"farm": 1000}),
    ],
)
def test_a_voltage_acts_from_its_own_step_until_the_next_comes(farm, broker, start, kind, unit, values, base_volts):
    start(sys.executable, "-c", PLAYER, broker, kind, unit, values)
    result = run_farm(farm, broker, base_volts=base_volts)
    assert result.table("microgrids")["v_pu"].tolist() == pytest.approx([1, 1.05, 1.05, 1.065], abs=1e-4)
    assert result.table("microgrids")["q_kvar"].tolist() == pytest.approx([0, -264, -264, -396])
    assert [(row.time.hour, row.event) for row in result.table("events").itertuples()] == [
        (1, "takes its voltage from an external feeder")
    ]


@pytest.mark.parametrize(
    ("kind", "unit", "value", "message"),
    [
        ("double", "V", "7400.0", "say how many volts are 1 pu"),
        ("double", "", "7400.0", "is 7400.0000 pu.*check its unit"),
        ("double", "kW", "1.0", "publish it in pu, V or kV"),
        ("double_vector", "pu", "[1.0, 0.1]", "is fed a double_vector"),
    ],
)
def test_a_voltage_that_could_be_misread_is_refused(farm, broker, start, kind, unit, value, message):
    start(sys.executable, "-c", PLAYER, broker, kind, unit, f"[{value}] * 4", stderr=subprocess.DEVNULL)
    with pytest.raises(mmgsim.Error, match=message):
        run_farm(farm, broker)


def test_a_voltage_that_never_comes_is_reported(farm, broker, start, caplog):
    start(sys.executable, "-c", PLAYER, broker, "double", "pu", "[None] * 4")
    assert run_farm(farm, broker).table("microgrids")["q_kvar"].tolist() == [0] * 4
    assert "no voltage ever came for farm" in caplog.text


def test_the_manuals_external_feeder(broker, start):
    programs = examples("docs/gymnasium-and-helics.md")
    scripts = [programs[name].replace("127.0.0.1:23404", broker) for name in ("plant.py", "feeder.py")]
    federates = [start(sys.executable, "-c", script) for script in scripts]
    assert [federate.wait(PATIENCE_SECONDS) for federate in federates] == [0, 0]
    result = mmgsim.Result("results")
    v_pu = result.table("microgrids").query("microgrid == 'farm'")["v_pu"]
    solar = result.table("devices").query("microgrid == 'farm' and device == 'solar'")
    assert v_pu.iloc[0] == pytest.approx(1.05, abs=1e-4)
    assert solar["q_kvar"].tolist() == pytest.approx(np.interp(v_pu, [1.02, 1.08], [0, -616]), abs=0.01)
