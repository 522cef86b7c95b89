"""The mission executor among the other nodes, and `launch`, as real processes."""

import json
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from estimator_nodes.missions.day import read_day
from estimator_nodes.missions.journal import reading
from estimator_nodes.nodes.common import messages

from support import OFFICE
from support.command import run, run_refused
from support.suite import Suite

MISSIONS = "version: 1\nmissions: {parcel: {steps: [{go: laboratory}, {ask: Take it.}, {go: lobby}]}}"


def test_a_mission_outlives_kills_and_a_power_cut_and_an_incident_replays(ros, tmp_path):
    (missions := tmp_path / "missions.yaml").write_text(MISSIONS)
    journal, queues = tmp_path / "journal.sqlite", ros.listen(String, "mission_queue", messages.LATCHED)
    files = {"missions_file": str(missions), "journal_file": str(journal), "map_file": str(OFFICE)}
    suite, refusals = (
        Suite(ros, time_scale=4.0, more={"mission_executor": files}),
        ros.listen(String, "mission_refused"),
    )

    def restart(*names):
        for name in names:
            suite.processes[name].kill()
            suite.processes[name].wait()
        for name in names:
            suite.start(name)

    def events(kind):
        with reading(journal) as reader:
            return [event for event in read_day(reader, None).events if event.kind == kind]

    ros.wait(lambda: refusals, lambda: ros.publish("start_mission", String(data="parsel")), pause=0.3)
    assert "Did you mean parcel" in refusals[0].data
    ros.publish("start_mission", String(data="parcel"))
    ros.wait(lambda: suite.speed > 0.2)
    restart("navigator")
    ros.wait(lambda: json.loads(queues[-1].data)["question"] == "Take it.")
    ros.publish("emergency_stop", Bool(data=True), messages.LATCHED)
    (incident,) = ros.wait(lambda: events("incident"), pause=0.3)
    ros.publish("emergency_stop", Bool(data=False))

    restart("navigator", "mission_executor")
    suite.wait_for("paused")
    ros.publish("answer", String(data="thanks"))
    ros.spin(1.0)
    assert not suite.speed and ros.call(Trigger, "resume_navigation").success
    ros.wait(lambda: suite.speed > 0.2, lambda: ros.publish("answer", String(data="thanks")), pause=0.2)
    restart("mission_executor")
    assert [event.data["outcome"] for event in ros.wait(lambda: events("task"), pause=0.3)] == ["done"]
    assert [event.text for event in events("place")] == ["laboratory", "lobby"]

    bag = tmp_path / "incidents" / incident.data["name"]
    summary = run("replay", bag, "--map", OFFICE, "--initial-pose", "9", "6", "0", "--out", tmp_path / "replayed")
    last = (tmp_path / "replayed" / "trajectory.tum").read_text().splitlines()[-1].split()
    assert summary["scans"] > 100 and list(map(float, last[1:3])) == pytest.approx((incident.x, incident.y), abs=0.1)


def test_launch_starts_what_the_launch_file_starts_and_ends_it_all(ros):
    words = ["launch", "localization", f"map:={OFFICE}", f"namespace:={ros.namespace}"]
    with ros.log_path.open("a") as log:
        process = subprocess.Popen([sys.executable, "-m", "estimator_nodes.tools.cli", *words], stderr=log)
    try:
        ros.wait(lambda: ros.lifecycle_state() == "active")
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait(30)
    ros.wait(lambda: ("localizer", f"/{ros.namespace}") not in ros.node.get_node_names_and_namespaces())
    assert "replay" in run_refused("launch", "bag") and "no.yaml" in run_refused(
        "launch", "localization", "map:=/no.yaml"
    )
