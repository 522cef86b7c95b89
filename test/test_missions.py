"""Missions: their file, the queue, and the executor with the real navigator in the closed loop."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.docking_trials import dock_scene
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.missions.chronicle import Chronicle
from estimator_nodes.missions.day import read_day
from estimator_nodes.missions.executor import Executor
from estimator_nodes.missions.journal import Journal, reading
from estimator_nodes.missions.mission_file import FOREVER, Mission, Step, load_missions
from estimator_nodes.missions.queue import Queue
from estimator_nodes.missions.settings import BatteryParameters
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.navigation.orders import OrderDesk
from estimator_nodes.simulation.charger import Charger

PLACES = {"west": Pose(2, 2, 0), "east": Pose(4, 2, 0)}
MISSIONS = """
version: 1
missions:
  there and back: {steps: [{go: east}, {wait: 2}, {go: west}]}
  twice: {repeat: 2, steps: [{wait: 1}]}
  urgent: {priority: 5, steps: [{wait: 1}]}
  parcel: {steps: [{ask: "Take it, please.", timeout: 10}]}
  stubborn: {steps: [{go: moon, retries: 2}, {go: east}]}
  lenient: {steps: [{go: moon, on_failure: skip}, {go: east}]}
  patrol: {repeat: forever, steps: [{go: east}, {go: west}]}
"""


class Rig:
    def __init__(self, folder, **battery):
        (folder / "missions.yaml").write_text(MISSIONS)
        self.folder, (self.loop, _) = folder, dock_scene(np.random.default_rng(3))
        self.navigator, self.robot, self.metres, self.least_charge = self.loop.navigator, self.loop.robot, 0.0, 1.0
        self.navigator.floors[""].places.update(PLACES)
        self.robot.charger = Charger(self.robot.charger.docks, **battery)
        self.restart_navigator()
        self.restart_executor()

    def restart_navigator(self):
        self.navigator.end(Phase.IDLE, "no goal")
        self.desk, self.navigator.is_paused = OrderDesk(self.navigator), False

    def restart_executor(self):
        """As by a kill: what was not committed is gone."""
        if hasattr(self, "journal"):
            self.journal.commit = lambda: None
            self.journal.close()
        self.journal = Journal(self.folder / "journal.sqlite")
        self.executor = Executor(self.journal, load_missions(self.folder / "missions.yaml"), BatteryParameters())
        self.chronicle = Chronicle(self.journal)

    def run(self, seconds=200, until=None):
        end = self.robot.now + seconds
        while self.robot.now < end and not (until() if until else not self.executor.queue.entries):
            before = self.robot.base.truth
            self.loop.step()
            self.metres += before.step_to(self.robot.base.truth).distance
            self.least_charge = min(self.least_charge, self.robot.charger.battery.charge)
            if self.robot.sensors_are_due:
                self.journal.time, status = 1.7e9 + self.robot.now, self.desk.status()
                self.chronicle.observe(status)
                self.desk.hear(self.executor.step(self.robot.now, status))

    def day(self):
        self.journal.commit()
        with reading(self.journal.path) as reader:
            return read_day(reader, None)

    def told(self, kind):
        return [event.data.get("outcome", event.text) for event in self.day().events if event.kind == kind]


def test_the_file_gives_steps_priorities_and_rounds(tmp_path):
    (path := tmp_path / "m.yaml").write_text(MISSIONS + "  007: {steps: [dock, {dock: b}, {go: 101}]}")
    missions = load_missions(path)
    assert missions["stubborn"].steps[0] == Step("go", "moon", retries=2) and missions["urgent"].priority == 5
    assert missions["patrol"].rounds == FOREVER
    assert missions["007"].steps == (Step("dock"), Step("dock", "b"), Step("go", "101"))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("version: 2\nmissions: {}", "version"),
        ("version: 1\nmissions: {a: {steps: []}}", "1 to 500 steps"),
        ("version: 1\nmissions: {a: {steps: [{wiat: 3}]}}", "Did you mean wait"),
        ("version: 1\nmissions: {a: {steps: [{wait: .nan}]}}", r"steps\[0\].wait"),
        ("version: 1\nmissions: {a: {steps: [{go: b, on_failure: retry}]}}", "give retries"),
        ("version: 1\nmissions: {a: {repeat: 0, steps: [dock]}}", "or forever"),
        pytest.param("version: 1\nmissions: {}\n" + "#" * 2**20, "1 MB", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "m.yaml").write_text(text)
    with pytest.raises(EstimatorError, match=cause):
        load_missions(path)


@given(st.lists(st.integers(-2, 2), min_size=1, max_size=12), st.integers(0, 11), st.integers(0, 11))
def test_the_queue_is_a_stable_sort_by_priority_and_a_move_keeps_it_sorted(priorities, which, where):
    queue = Queue()
    for priority in priorities:
        queue.add(Mission("m", (Step("dock"),), priority))
    assert [one.number - 1 for one in queue.entries] == sorted(range(len(priorities)), key=lambda k: -priorities[k])
    queue.move(entry := queue.entries[which % len(priorities)], where)
    assert queue.entries.index(entry) == min(where, len(priorities) - 1)
    assert np.all(np.diff([one.priority for one in queue.entries]) <= 0) and Queue.from_plain(queue.plain()) == queue


def test_missions_run_by_priority_and_the_journal_agrees_with_the_truth(tmp_path):
    rig = Rig(tmp_path)
    for name in ("there and back", "twice", "urgent"):
        rig.executor.start(name)
    with pytest.raises(EstimatorError, match="Did you mean twice"):
        rig.executor.start("twise")
    rig.run()
    assert rig.told("begun") == ["urgent", "there and back", "twice", "twice"] and rig.told("task") == ["done"] * 4
    assert rig.day().figures()["places"] == {"east": 1, "west": 1}
    assert rig.day().figures()["metres"] == pytest.approx(rig.metres, rel=0.1)
    assert math.dist(rig.robot.base.truth[:2], PLACES["west"][:2]) < 0.1


@pytest.mark.parametrize("name, failures, outcome, places", [("stubborn", 3, "failed", 0), ("lenient", 1, "done", 1)])
def test_a_step_that_fails_is_retried_skipped_or_ends_the_mission(tmp_path, name, failures, outcome, places):
    rig = Rig(tmp_path)
    rig.executor.start(name)
    rig.run()
    assert (len(rig.told("step failed")), rig.told("task"), len(rig.told("place"))) == (failures, [outcome], places)
    assert any("moon" in notice.text for notice in rig.executor.notices) == (outcome == "failed")


@pytest.mark.parametrize("answer, outcome", [("thanks", "done"), ("No", "failed"), (None, "failed")])
def test_a_question_waits_for_its_answer(tmp_path, answer, outcome):
    rig = Rig(tmp_path)
    rig.executor.answer("too early")
    rig.executor.start("parcel")
    rig.run(6)
    assert rig.executor.question == "Take it, please."
    if answer:
        rig.executor.answer(answer)
    rig.run()
    assert rig.told("task") == [outcome]


def test_cancelling_the_goal_ends_its_mission(tmp_path):
    rig = Rig(tmp_path)
    rig.executor.start("patrol")
    rig.run(until=lambda: rig.navigator.command.speed > 0.1)
    rig.navigator.cancel()
    rig.run(5, lambda: False)
    assert rig.told("task") == ["cancelled"] and not rig.navigator.task


@pytest.mark.parametrize("seed", range(3))
def test_no_step_is_lost_or_done_twice_whichever_node_is_killed(tmp_path, seed):
    rig, rng = Rig(tmp_path), np.random.default_rng(seed)
    rig.executor.start("there and back")
    rig.executor.start("twice")
    for _ in range(8):
        rig.run(rng.uniform(0.3, 4))
        (rig.restart_executor if rng.random() < 0.5 else rig.restart_navigator)()
    rig.run()
    assert rig.told("place") == ["east", "west"] and rig.told("task") == ["done"] * 3


def test_after_a_power_cut_the_queue_is_kept_and_the_robot_stays_until_it_is_resumed(tmp_path):
    rig = Rig(tmp_path)
    rig.executor.start("there and back")
    rig.run(until=lambda: "wait 2" in rig.executor.doing)
    rig.restart_navigator()
    rig.restart_executor()
    driven = rig.metres
    rig.run(20)
    assert rig.metres - driven < 0.01 and "resume_navigation" in rig.executor.notices[0].text
    rig.navigator.is_paused = False
    rig.run()
    assert rig.told("place") == ["east", "west"] and rig.told("task") == ["done"]


def test_it_charges_before_the_battery_is_flat_and_then_carries_on(tmp_path):
    rig = Rig(tmp_path, hours=0.1, charge=0.45)
    rig.executor.start("patrol")
    rig.run(until=lambda: rig.robot.charger.battery.is_charging)
    done = len(rig.told("task"))
    rig.run(130)
    assert rig.least_charge > 0.03 and rig.told("charge")[1].startswith("charged to")
    assert len(rig.told("task")) > done > 0 and set(rig.told("task")) == {"done"}
