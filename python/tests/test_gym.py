import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from conftest import PATIENCE_SECONDS
from gymnasium.utils.env_checker import check_env

import mmgsim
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
