import pickle

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import mmgsim
from mmgsim.pettingzoo import parallel_env


@pytest.fixture
def three_sites(site):
    """The second has half the first's load, and the third nothing to steer."""
    (first,) = site["microgrid"]
    second = {**first, "name": "half", "load": [{"name": "demand", "kw": 50}]}
    return {**site, "microgrid": [first, second, {"name": "house", "bus": "end", "load": first["load"]}]}


def shares(**by_agent):
    return {agent: np.array([share], np.float32) for agent, share in by_agent.items()}


@pytest.mark.filterwarnings("error")
def test_it_passes_pettingzoos_own_tests():
    study = mmgsim.init()

    def make():
        return parallel_env(study, days="all", episode_steps=6, set={"forecast.method": "noisy"})

    with make() as env:
        assert env.possible_agents == ["village", "campus", "farm", "factory"]
        parallel_api_test(env)
    parallel_seed_test(make)


def test_an_episode_worked_out_by_hand(three_sites):
    with parallel_env(three_sites, episode_steps=3) as env:
        assert list(env.reset(seed=0)[0]) == ["site", "half"]
        steps = [env.step(shares(site=one, half=other)) for one, other in [(-1, 1), (-1, 0), (1, -0.5)]]
        _, rewards, terminations, _, infos = zip(*steps, strict=True)
        assert [step["site"] for step in rewards] == pytest.approx([-14, -11, -30])
        assert [step["half"] for step in rewards] == pytest.approx([-1, -5, -35])
        assert [step["half"] for step in terminations] == [False, False, True]
        assert (infos[1]["site"]["clipped"], infos[1]["half"]["clipped"], env.agents) == (["battery"], [], [])
        assert env.result.summary["total_cost"] == pytest.approx(55 + 41 + 70, abs=0.05)


def test_no_step_comes_twice_when_the_feeder_collapses(three_sites):
    """The run then goes back to its last save. The line cannot carry 100,000 kW in the third step."""
    three_sites["series"]["use"] = [1, 1, 1000, 1]
    three_sites["microgrid"][2]["load"] = [{"name": "demand", "kw": 100, "profile": "use"}]
    with open("weak.toml", "w") as file:
        file.write('format = 1\nsource = [{ bus = "grid", kv = 11 }]\n')
        file.write('line = [{ from = "grid", to = "end", r_ohm = 1, x_ohm = 1 }]\n')
    with parallel_env(three_sites, feeder="weak.toml") as env:
        env.reset(seed=0)
        infos = [env.step(shares(site=share, half=0))[4] for share in (-0.25, -0.5, 0, 0.25)]
        assert [info["site"]["time"][11:13] for info in infos] == ["01", "02", "03", "04"]
        assert env.result.summary["collapses"] == 1
        assert env.result.table("set_points").query("microgrid == 'site'")["asked_kw"].tolist() == [-10, -20, 0, 10]


def test_a_pickled_copy_is_an_environment_of_its_own(three_sites):
    with parallel_env(three_sites, ["half"]) as original:
        original.reset(seed=0)
        pickled = pickle.dumps(original)
    with pickle.loads(pickled) as env:
        env.reset(seed=0)
        assert env.step(shares(half=0))[1] == pytest.approx({"half": -5})


def test_wrong_agents_are_refused(three_sites):
    with pytest.raises(mmgsim.InputError, match='did you mean "half"'):
        parallel_env(three_sites, ["halve"])
    with pytest.raises(mmgsim.InputError, match='names "half", but the agents are site'):
        parallel_env(three_sites, ["site"], devices={"half": ["battery"]})
    with parallel_env(three_sites) as env:
        env.reset(seed=0)
        with pytest.raises(mmgsim.InputError, match="an action for each of"):
            env.step(shares(site=0))
