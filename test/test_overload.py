"""A busy computer: simulated time waits for the nodes, and a robot names it."""

import time

from estimator_nodes.monitoring.load import Load
from estimator_nodes.simulation import lockstep


def test_time_waits_for_the_slowest_source_and_gives_up_one_that_has_gone(monkeypatch):
    clock = lockstep.Lockstep()
    assert clock.may_reach(5.0)
    clock.hear("quick", 5.1, 0.1)
    clock.hear("slow", 5.0, 0.1)
    assert clock.may_reach(5.1) and not clock.may_reach(5.2)
    monkeypatch.setattr(time, "monotonic", lambda later=time.monotonic() + 10: later)
    assert clock.may_reach(5.2) and not clock.may_reach(5.3)


def test_overload_is_more_waiting_for_a_core_than_running(tmp_path, monkeypatch):
    load, seen = Load(path := tmp_path / "schedstat"), []
    for second, (ran, waited) in enumerate([(100, 10), (200, 400), (300, 410)], 1):
        monkeypatch.setattr(time, "monotonic", lambda second=second: second)
        path.write_text(f"{ran} {waited} 7")
        seen.append(load.is_overloaded())
    assert seen == [False, True, False] and not Load(tmp_path / "absent").is_overloaded()
