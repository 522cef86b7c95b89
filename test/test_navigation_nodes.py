"""The navigator and the monitor as real processes, driving the simulator over DDS."""

import dataclasses
import socket
import time
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy")
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav2_msgs.action import NavigateToPose
from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Bool, Empty, Header, String
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.nodes.bringup.plan import NodePlan
from estimator_nodes.nodes.common import messages
from estimator_nodes.simulation import office
from estimator_nodes.simulation.world import Box
from estimator_nodes.tools.processes import running

from support import OFFICE, OFFICE_GRAPH
from support.drives import drive
from support.ros import Robot
from support.scenes import mask
from support.suite import Suite, goal_message


def test_the_action_has_feedback_cancel_pre_emption_and_reasons(ros):
    suite, feedback, plans = Suite(ros, stamped=True), [], ros.listen(Path, "plan", messages.LATCHED)
    client = ActionClient(ros.node, NavigateToPose, "navigate_to_pose")
    ros.wait(client.server_is_ready)
    ros.spin(0.3)

    def send(pose, frame="map"):
        sent = client.send_goal_async(NavigateToPose.Goal(pose=goal_message(pose, frame)), feedback.append)
        ros.wait(sent.done)
        return sent.result()

    def outcome(handle):
        ros.wait((future := handle.get_result_async()).done)
        return future.result().status, getattr(future.result().result, "error_msg", "")

    first = send((18, 6, 0))
    ros.wait(lambda: feedback and plans and plans[-1].poses and suite.speed > 0.2)
    assert 7 < feedback[-1].feedback.distance_remaining < 9.1 and plans[-1].poses[-1].pose.position.x == 18
    assert "from any edge" in outcome(send((60, 6, 0)))[1] and "Give it in map" in outcome(send((9, 6, 0), "moon"))[1]
    second = send((17, 6, 0))
    assert outcome(first) == (GoalStatus.STATUS_ABORTED, "a newer goal took its place.")
    second.cancel_goal_async()
    assert outcome(second)[0] == GoalStatus.STATUS_CANCELED
    ros.wait(lambda: suite.speed == 0)
    goal = Pose(suite.truth.x + 1, 6.2, 1.0)
    assert outcome(send(goal))[0] == GoalStatus.STATUS_SUCCEEDED
    assert suite.truth == pytest.approx(goal, abs=0.08)
    client.destroy()


def test_it_stops_when_a_node_is_killed_or_on_the_emergency_topic_and_at_shutdown(ros):
    suite = Suite(ros, (1.7, 6.0, 0.0), camera=True, stamped=True, time_scale=1.0, max_speed=0.3)
    ros.publish("goal_place", String(data="store"))
    for name, said in (("laser_filter", "no usable scan"), ("depth_filter", "camera"), ("localizer", "map -> odom")):
        ros.wait(lambda: suite.speed > 0.1)
        suite.processes[name].kill()
        suite.wait_for(said)
        ros.wait(lambda: suite.speed == 0)
        suite.start(name)
    ros.wait(lambda: suite.speed > 0.1)
    ros.publish("emergency_stop", Bool(data=True), messages.LATCHED)
    suite.wait_for("emergency stop")
    ros.wait(lambda: suite.speed == 0)
    ros.publish("emergency_stop", Bool(data=False))
    ros.wait(lambda: suite.speed > 0.1)
    suite.processes["navigator"].terminate()
    ros.wait(lambda: suite.speed == 0 and suite.processes["navigator"].poll() == 0)


def test_it_acts_on_the_covariance_for_as_long_as_that_has_a_publisher(ros):
    """The test stands in for the localizer, on a robot that stays where it is."""
    ros.start("laser_filter")
    ros.start("navigator", graph_file=str(OFFICE_GRAPH), use_camera=False, stale_after=2.0)
    states, commands = ros.listen(String, "navigation_state", messages.LATCHED), ros.listen(Twist, "cmd_vel")
    poses, here = ros.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", messages.LATCHED), Pose(9, 6, 0)
    robot = Robot(ros, drive([here]))
    ros.publish("localization_state", String(data="tracking"), messages.LATCHED)

    def stand():
        robot.stamp = time.time() - 0.1
        robot.idle()
        link = ("map", "odom", Transform.from_pose(here))
        ros.publish("tf", messages.tf_message(messages.time_message(robot.stamp), [link]))

    def wait_for(text):
        ros.wait(lambda: states and text in states[-1].data, stand, pause=0.1)

    def tell(along, across, frame="map"):
        poses.publish(messages.estimate_message(Header(frame_id=frame), here, np.diag([along, across, 0.01]) ** 2))

    tell(0.02, 0.4)
    ros.wait_for_finding("idle: no goal", stand)
    ros.publish("goal_pose", goal_message((14, 6, 0)))
    wait_for("stopped: the pose may be 1.00 m off across the way, which has room for 0.75 m")
    assert not any(command.linear.x for command in commands)
    tell(0.6, 0.02)
    wait_for("driving")
    tell(9.0, 9.0, "odom")
    ros.wait(lambda: commands and commands[-1].linear.x > 0.2, stand, pause=0.1)
    ros.publish("goal_pose", goal_message(here))
    wait_for("failed: the pose is at (9.00, 6.00), but may be 1.50 m off")
    ros.node.destroy_publisher(poses)
    ros.wait(lambda: "arrived" in states[-1].data, lambda: (stand(), ros.publish("goal_pose", goal_message(here))), 0.3)


def test_it_says_when_no_base_can_hear_it_and_sends_what_the_base_listens_for(ros):
    deaf = {"people": False, "camera_width": 0, "start": "9 6 0"}
    plan = NodePlan("simulator", deaf, ros.namespace, remappings=(("cmd_vel", "elsewhere"),))
    ros._stack.enter_context(running([plan], ros._log))
    start = {"set_initial_pose": True, "initial_pose__x": 9.0, "initial_pose__y": 6.0}
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE), use_sim_time=True, **start)
    ros.start("laser_filter", use_sim_time=True)
    ros.start("navigator", graph_file=str(OFFICE_GRAPH), use_camera=False, use_sim_time=True)
    ros.wait_for_finding("nobody listens on")
    commands = ros.listen(TwistStamped, "cmd_vel")
    assert ros.set_parameter("enable_stamped_cmd_vel", False, "navigator").successful
    ros.wait_for_finding("for TwistStamped, and gets Twist")
    assert ros.set_parameter("enable_stamped_cmd_vel", "auto", "navigator").successful
    ros.publish("goal_pose", goal_message((14, 6, 0)))
    ros.wait_for_finding("the base does not follow its commands")
    assert any(one.twist.linear.x > 0.1 and one.header.frame_id == "base_footprint" for one in commands)


def test_a_typed_goal_that_comes_before_the_map_is_taken_and_kept_while_that_grows(ros):
    ros.start("navigator")
    states = ros.listen(String, "navigation_state", messages.LATCHED)
    ros.wait_for_finding("waiting for a map")
    typed = goal_message((14, 6, 0))
    typed.pose.orientation.z = typed.pose.orientation.w = 0.7
    ros.publish("goal_pose", typed)
    ros.spin(0.5)
    ros.publish("map", messages.grid_message(Header(frame_id="map"), office.grid()), messages.LATCHED)
    ros.wait(lambda: states and states[-1].data.startswith("stopped: no usable scan"))
    grid, alerts = office.grid(), ros.listen(String, "alert", messages.LATCHED)
    graphs = ros.listen(MarkerArray, "graph", messages.LATCHED)
    ros.wait(lambda: graphs)
    grown = dataclasses.replace(grid, cells=np.pad(grid.cells, ((0, 9), (0, 9)), constant_values=-1))
    ros.publish("map", messages.grid_message(Header(frame_id="map"), grown))
    ros.wait(lambda: len(graphs) > 1)
    assert states[-1].data.startswith("stopped")
    ros.publish("map", messages.grid_message(Header(frame_id="map"), dataclasses.replace(grid, origin=Pose(7, 3, 1))))
    ros.wait(lambda: alerts and "has failed" in ros.log)
    assert "the map was replaced" in alerts[0].data


def test_keep_out_masks_come_from_a_topic_or_a_file(ros, tmp_path):
    save_grid(mask(Box(12.5, 5, 13.5, 7)), tmp_path / "mask.yaml")
    suite, refusals = Suite(ros), ros.listen(String, "goal_refused")

    def refused(x):
        ros.wait(lambda: any(f"({x}.00, 6.00) is in or too near a keep-out" in one.data for one in refusals), send(x))

    def send(x):
        return lambda: (suite.send((x, 6, 0)), ros.spin(0.2))

    zones = mask(Box(17.5, 5, 18.5, 7))
    ros.publish("keepout_filter_mask", messages.grid_message(Header(frame_id="odom"), zones), messages.LATCHED)
    ros.wait_for_finding("the keep-out mask was refused: its frame is 'odom'")
    astray = dataclasses.replace(zones, origin=Pose(500, 0))
    ros.publish("keepout_filter_mask", messages.grid_message(Header(frame_id="map"), astray))
    ros.wait_for_finding("the keep-out mask lies off the map")
    ros.publish("keepout_filter_mask", messages.grid_message(Header(frame_id="map"), zones))
    refused(18)
    ros.call(Trigger, "cancel_navigation")
    assert not ros.set_parameter("keepout_file", str(tmp_path / "none.yaml"), "navigator").successful
    assert ros.set_parameter("keepout_file", str(tmp_path / "mask.yaml"), "navigator").successful
    refused(13)


def test_with_no_graph_it_derives_one_and_an_alert_goes_out_by_e_mail(ros):
    controller = pytest.importorskip("aiosmtpd.controller")
    mails = []

    class Inbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(envelope)
            return "250 OK"

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = controller.Controller(Inbox(), hostname="127.0.0.1", port=port)
    server.start()
    try:
        email = {"email__to": ["keeper@example.org"], "email__host": "127.0.0.1", "email__port": port}
        suite = Suite(ros, graph_file="", **email)
        alerts = ros.listen(String, "alert", messages.LATCHED)
        suite.send((10, 6, 0))
        suite.wait_for("arrived")
        assert ros.set_parameter("blocked.alert_after", 3.0, "navigator").successful
        ros.publish("emergency_stop", Bool(data=True))
        suite.send((14, 6, 0))
        ros.wait(lambda: mails and alerts)
    finally:
        server.stop()
    assert "at (10.0, 6.0): the emergency stop is on" in alerts[0].data
    assert mails[0].rcpt_tos == ["keeper@example.org"] and b"at (10.0, 6.0)" in mails[0].content


def two_floors(folder, offset):
    """The second floor is the same office, drawn further east."""
    grid = office.grid()
    save_grid(dataclasses.replace(grid, origin=Pose(offset) @ grid.origin), folder / "map2.yaml")
    for floor, east, path in ((1, 0, OFFICE), (2, offset, "map2.yaml")):
        (folder / f"{floor}.yaml").write_text(
            f"version: 1\nfloor: {floor}\nmap: {path}\nother_floors: [{3 - floor}.yaml]\n"
            f"vertices: {{hall: [{east + 9}, 6], cabin: [{east + 9}, 4.2]}}\nplaces: {{hall: [{east + 9}, 6, 1.57]}}\n"
            "edges: [{from: hall, to: cabin, width: 1.0, elevator: main}]"
        )
    return str(folder / "1.yaml")


def map_in_use(ros):
    return ros.call(GetParameters, "localizer/get_parameters", names=["map_file"]).values[0].string_value


def test_an_elevator_ride_switches_the_map_and_the_graph(ros, tmp_path):
    suite, requests = (
        Suite(ros, (9.0, 6.0, -1.5), graph_file=two_floors(tmp_path, 100)),
        ros.listen(String, "help_request"),
    )
    ros.publish("goal_place", String(data="2/hall"))
    for asked, y in (("Please call elevator main", 6.0), ("Please take me to floor 2", 4.2)):
        suite.wait_for(asked)
        ros.spin(0.5)
        assert suite.truth.y == pytest.approx(y, abs=0.1) and asked in requests[-1].data
        ros.publish("help_given", Empty())
    suite.wait_for("arrived: at 2/hall")
    assert suite.truth[:2] == pytest.approx((9, 6), abs=0.1)
    assert map_in_use(ros).endswith("map2.yaml")


def test_a_localizer_that_restarts_with_the_first_floors_map_is_put_back_upstairs(ros, tmp_path):
    suite, alerts = Suite(ros, graph_file=two_floors(tmp_path, 0)), ros.listen(String, "alert", messages.LATCHED)
    assert ros.set_parameter("map_file", str(tmp_path / "map2.yaml")).successful
    ros.publish("goal_place", String(data="1/hall"))
    ros.wait(
        lambda: "Please call elevator" in suite.states[-1].data,
        lambda: ros.publish("goal_place", String(data="1/hall")),
        0.5,
    )
    suite.processes["localizer"].kill()
    suite.start("localizer")
    ros.wait(lambda: alerts and "put back on floor 2" in alerts[-1].data)
    ros.wait(lambda: map_in_use(ros).endswith("map2.yaml"))


def test_a_broken_graph_is_refused_at_start(ros, tmp_path):
    (tmp_path / "g.yaml").write_text("version: 1\nvertices: {a: [0, 0]}\nedges: [{from: a, to: b}]")
    assert ros.start("navigator", graph_file=str(tmp_path / "g.yaml")).wait(30) == 2
    assert "b is not under vertices" in ros.log


def test_the_monitor_finds_a_healthy_robot_healthy(ros):
    Suite(ros, (9.0, 6.0, 0.0), camera=True, time_scale=1.0)
    ros.start("monitor", use_sim_time=True)
    for text in ("agrees with the floor", "10 Hz", "20 Hz", "connected", "in step", "all subscribers match", "at 90%"):
        ros.wait_for_finding(text)


def test_the_monitor_says_what_to_do(ros):
    ros.start("monitor", least_rate=20.0, depth_topic="")
    ros.wait_for_finding("nothing arrives from scan. Check its driver")
    robot = Robot(ros, drive([office.START]))
    robot.idle()
    ros.node.create_subscription(LaserScan, "scan", lambda _: None, 10)
    for text in (
        "scan runs at 10.0 Hz",
        "Give all nodes the same use_sim_time",
        "tf does not connect map with odom. Start the localizer",
        "probe cannot hear probe",
    ):
        ros.wait_for_finding(text, robot.idle)
    ros.wait_for_finding(
        "mount, from the URDF", lambda: robot.idle(lambda scan: dataclasses.replace(scan, frame="rear"))
    )
    ros.publish("tf", messages.tf_message(messages.time_message(1), [("world", "base_footprint", Transform())]))
    ros.wait_for_finding("base_footprint has two parents", robot.idle)
    for charge, text in ((0.05, "at 5%. Take the robot to its charger"), (np.nan, "not from 0 to 1")):
        report = partial(ros.publish, "battery_state", BatteryState(percentage=charge), qos_profile_sensor_data)
        ros.wait_for_finding(text, report)  # again and again, since best effort may lose the first
