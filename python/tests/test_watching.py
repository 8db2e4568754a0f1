import re
import time
import typing
import urllib.request

import pytest

import mmgsim


def test_each_event_has_the_fields_of_its_type(site):
    events = []
    result = mmgsim.run(site, control="admm", on_event=events.append)
    types = {
        kind: one
        for one in typing.get_args(mmgsim.events.Event)
        for kind in typing.get_args(one.__annotations__["event"])
    }
    assert {event["event"] for event in events} == set(types)
    assert all(set(event) == set(types[event["event"]].__annotations__) for event in events)
    steps = [event for event in events if event["event"] == "step"]
    for field, one in [("microgrids", "MicrogridState"), ("branches", "BranchState"), ("sections", "SectionState")]:
        assert set(steps[0][field][0]) == set(getattr(mmgsim.events, one).__annotations__)
    imports = result.table("substation")["import_kw"].tolist()
    assert [step["import_kw"] for step in steps] == pytest.approx(imports, abs=1e-3)


def test_a_run_that_is_under_way_has_a_page_and_a_result(site, capsys):
    seen = {}

    def act(observation):
        if observation.step == 1:
            # Longer than the pause between two interim summaries.
            time.sleep(0.6)
        if observation.step == 2:
            seen["result"] = mmgsim.Result("out")
            seen["report"] = seen["result"].report.read_text()
            url = re.search(r"Watch at (\S+)", capsys.readouterr().err)[1]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                seen["page"] = page.read().decode()
        return {"battery": 0}

    result = mmgsim.run(site, "out", control="rule", controllers={"site": act}, watch=True, pace=1e6)
    assert result.summary["pacing"]["late_steps"] >= 1 and "EventSource" in seen["page"]
    early = seen["result"]
    assert (early.summary["finished"], early.summary["steps_done"]) == (False, 2)
    assert early.summary["total_cost"] == pytest.approx(20, abs=0.01)
    assert early.table("substation")["import_kw"].tolist() == pytest.approx([100, 100], abs=0.1)
    assert "the figures cover 2 of 4 steps" in seen["report"]
