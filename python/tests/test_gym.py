import socket
import subprocess
import sys

import gymnasium
import numpy as np
import pandas as pd
import pytest
from conftest import PATIENCE_SECONDS
from gymnasium.utils.env_checker import check_env

import mmgsim
from mmgsim._lockstep import Caller, framed
from mmgsim.gym import MicrogridEnv


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_own_checker():
    options = {"study": mmgsim.init(), "microgrid": "farm", "set": {"forecast.method": "noisy"}}
    with gymnasium.make("mmgsim.gym:mmgsim/Microgrid-v0", **options) as env:
        assert env.unwrapped.devices == ["engine", "battery"]
        check_env(env.unwrapped)


def test_an_episode_worked_out_by_hand(site):
    with MicrogridEnv(site, "site", lookahead_steps=2) as env:
        features, _ = env.reset(seed=0)
        assert features.tolist() == pytest.approx([0, 1, 1, 1, 0, 0.5, 0, 0, 0.1, 0.1, 0, 0, 1, 1])
        steps = [env.step(np.array([share], np.float32)) for share in (-1, -1, 1, 0.5)]
        _, rewards, terminated, _, infos = zip(*steps, strict=True)
        assert rewards == pytest.approx([-14, -11, -30, -40])
        assert terminated == (False, False, False, True)
        assert [info["clipped"] for info in infos] == [[], ["battery"], [], []]
        assert env.result.summary["total_cost"] == pytest.approx(95, abs=0.01)
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.zeros(1, np.float32))

        assert env.reset(options={"time.start": "2024-01-01T02:00:00", "time.steps": 1})[1]["time"].endswith("02:00:00")
        assert env.step(np.zeros(1, np.float32))[1:3] == (-50, True)


def test_wrong_names_are_refused(site):
    with pytest.raises(mmgsim.InputError, match='did you mean "site"'):
        MicrogridEnv(site, "sites")
    with pytest.raises(mmgsim.InputError, match="demand, battery"):
        MicrogridEnv(site, "site", devices=["store"])


def test_a_script_can_end_in_mid_episode():
    script = "import mmgsim.gym; env = mmgsim.gym.MicrogridEnv(mmgsim.init(), 'farm'); env.reset()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE_SECONDS)
    assert (done.returncode, done.stderr) == (0, b"")


def three_days(site, zone=None, first="2024-01-01"):
    """The price is the day of the month, so a reward tells the day. The series end with the third day."""
    times = pd.date_range(first, periods=4, freq="D", tz=zone)
    times = pd.date_range(times[0], times[-1], freq="h", inclusive="left")
    time = {**site["time"], "start": times[6]}
    return {**site, "time": time, "series": pd.DataFrame({"price": times.day}, index=times)}


def play(env, **keywords):
    """The start of an episode with an idle battery, and its rewards."""
    start, rewards, is_over = env.reset(**keywords)[1]["time"], [], False
    while not is_over:
        _, reward, is_over, _, _ = env.step(np.zeros(1, np.float32))
        rewards.append(round(reward))
    return start, rewards


def test_a_seed_fixes_the_days_of_all_the_episodes_that_follow(site):
    with MicrogridEnv(three_days(site), "site", days="all", episode_steps=2) as env:
        first, again = ([play(env, seed=3), *(play(env) for _ in range(4))] for _ in range(2))
        assert first == again
        # The first day has no history for a forecast.
        assert {(start, *rewards) for start, rewards in first} == {
            ("2024-01-02T06:00:00", -200, -200),
            ("2024-01-03T06:00:00", -300, -300),
        }
        # The run that was started in advance is not this one.
        assert play(env, options={"time.start": "2024-01-01T23:00:00"})[1] == [-100, -200]
        assert env.result.summary["total_cost"] == pytest.approx(300, abs=0.01)


@pytest.mark.parametrize(("steps", "days"), [(18, [30, 31, 1]), (19, [30, 31]), (42, [30, 31]), (43, [30])])
def test_the_days_are_those_that_the_series_cover_when_the_clocks_change(site, steps, days):
    study = three_days(site, "Europe/Berlin", "2024-03-30")
    with MicrogridEnv(study, "site", days="all", episode_steps=steps, foresight="perfect") as env:
        assert [(start.day, start.hour) for start in env.starts] == [(day, 6) for day in days]


def test_days_can_be_listed(site):
    with MicrogridEnv(three_days(site), "site", days=pd.date_range("2024-01-01", periods=1)) as env:
        assert play(env) == ("2024-01-01T06:00:00", [-100] * 4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"days": ["2024-01-04"]}, "to 2024-01-04T00:00:00, and so not 4 h from 2024-01-04T06:00:00"),
        ({"days": "all", "episode_steps": 48}, "cover 72 h, so no day has 24 h of history"),
        ({"days": "2024-01-02"}, "a list of dates"),
        ({"days": [2]}, "a list of dates"),
        ({"episode_steps": 0}, "above 0"),
    ],
)
def test_days_that_cannot_be_played_are_refused(site, keywords, message):
    with pytest.raises(mmgsim.InputError, match=message):
        MicrogridEnv(three_days(site), "site", **keywords)


def test_a_result_outlasts_its_environment_and_the_next_episode(site):
    with MicrogridEnv(site, "site") as env:
        play(env)
        first = env.result
        env.reset()
        with pytest.raises(mmgsim.InputError, match="before an episode has ended"):
            _ = env.result
        play(env, options={"time.steps": 1})
    assert [result.summary["total_cost"] for result in (first, env.result)] == pytest.approx([120, 10], abs=0.01)
    assert first.report.is_file()


def test_a_wrong_action_ends_only_its_episode(site):
    with MicrogridEnv(site, "site") as env:
        env.reset(seed=0)
        with pytest.raises(mmgsim.RunError, match="battery holds NaN"):
            env.step(np.array([np.nan], np.float32))
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.zeros(1, np.float32))
        assert play(env, seed=0)[1] == [-10, -10, -50, -50]


def test_an_episode_gives_the_tables_of_a_run_with_the_same_set_points():
    study, seed = mmgsim.init(), np.random.default_rng(5).integers(2**31)
    keywords = {"control": "rule", "foresight": "rolling", "set": {"forecast.method": "noisy", "time.steps": 30}}
    with MicrogridEnv(study, "farm", devices=["battery"], **keywords) as env:
        env.reset(seed=5)
        for step in range(30):
            env.step(np.array([step % 3 - 1], np.float32))
    controllers = {"farm": lambda observation: {"battery": 150 * (observation.step % 3 - 1)}}
    run = mmgsim.run(study, controllers=controllers, seed=seed, **keywords)
    for name in ("devices", "buses", "microgrids", "set_points"):
        pd.testing.assert_frame_equal(env.result.table(name), run.table(name))


def test_a_caller_without_the_token_is_not_heard():
    listener = socket.create_server(("127.0.0.1", 0))
    with listener, socket.create_connection(listener.getsockname()) as stranger, listener.accept()[0] as connection:
        stranger.sendall(framed(b"wrong") + framed(b"message"))
        with pytest.raises(ConnectionError):
            Caller(connection, "right").receive()
