"""The localizer as a process of its own, over DDS."""

import dataclasses
import itertools
import math
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from nav2_msgs.msg import ParticleCloud
from nav2_msgs.srv import SetInitialPose
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState, Range
from std_msgs.msg import Header, String
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.saved_pose import load_pose
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.feed import Feed, FrameParameters, stamp_seconds
from estimator_nodes.simulation import office
from estimator_nodes.simulation.doorway import record_at_door
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.simulation.sensors import sonar_ring

from support import OFFICE, OFFICE_DOORS, OFFICE_LINES
from support.drives import drive, tour
from support.ros import Robot, planar

AT_START = initial_pose_values(office.START)
MAP = Header(frame_id="map")


def test_map_to_odom_follows_a_drive_with_amcls_names_and_stamps(ros):
    process = ros.start("localizer", filter="cgr", autostart_node=True, transform_tolerance=0.5)
    robot = Robot(ros, drive(tour(3)))
    cloud = ros.listen(ParticleCloud, "particle_cloud", qos_profile_sensor_data)
    ros.wait_for_finding("waiting for a map")
    ros.publish("map", messages.grid_message(MAP, office.grid()), messages.LATCHED)
    ros.wait_for_finding("waiting for a pose", robot.idle)
    assert not robot.corrections

    click = messages.estimate_message(MAP, Pose(2.3, 2.3, 0.1), np.diag([0.25, 0.25, 0.07]))
    ros.wait(lambda: robot.corrections, lambda: (ros.publish("initialpose", click), robot.idle()))
    errors = robot.drive()
    assert max(errors[10:]) < 0.04
    link = robot.corrections[-1]
    assert (link.child_frame_id, stamp_seconds(link.header.stamp)) == ("odom", pytest.approx(robot.stamp + 0.5))

    late = ros.listen(PoseWithCovarianceStamped, "amcl_pose", messages.LATCHED)
    estimate = messages.estimate_from(ros.wait(lambda: late)[-1])
    assert (robot.truth.inverse() @ estimate.pose).distance < 0.05
    assert 0 < estimate.covariance[0, 0] < 0.01
    assert sum(particle.weight for particle in ros.wait(lambda: cloud)[-1].particles) == pytest.approx(1)

    states = ros.listen(String, "localization_state", messages.LATCHED)
    ros.wait(lambda: states and states[-1].data == "tracking", robot.idle)
    ros.wait_for_finding("nothing arrives on")
    ros.wait(lambda: states[-1].data == "searching")
    process.send_signal(signal.SIGINT)
    assert process.wait(20) == 0


def test_the_lifecycle_gates_all_output_and_survives_a_wrong_transition(ros):
    ros.start("localizer", map_file=str(OFFICE_LINES), **AT_START)
    robot = Robot(ros, drive(tour(1)))
    maps = ros.listen(OccupancyGrid, "map", messages.LATCHED)
    assert ros.lifecycle_state() == "unconfigured"
    assert not ros.transition(Transition.TRANSITION_ACTIVATE)
    for _ in range(2):
        assert ros.transition("configure")
        robot.corrections.clear()
        ros.wait_for_finding("not active", robot.idle)
        assert not robot.corrections
        assert ros.transition("activate")
        ros.wait(lambda: robot.corrections, robot.idle)
        assert ros.transition("deactivate")
        assert ros.transition("cleanup")
    assert maps[0].info.width == office.grid().width
    assert ros.transition("shutdown")


def test_bad_input_is_named_and_the_node_carries_on(ros):
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE), laser_sigam=0.1, **AT_START)
    robot = Robot(ros, drive(tour(1)))
    ros.wait(lambda: robot.corrections, robot.idle)
    assert "Did you mean laser_sigma?" in ros.log

    for header, pose in ((Header(frame_id="odom"), Pose()), (MAP, Pose(math.nan, 0, 0)), (MAP, Pose(5000, 0, 0))):
        ros.call(SetInitialPose, "set_initial_pose", pose=messages.estimate_message(header, pose, np.eye(3)))
    assert ros.log.count("initial pose ignored") == 3
    for name, value in (("laser_sigma", math.nan), ("map_file", "gone.yaml"), ("scan_topic", "not a topic")):
        assert not ros.set_parameter(name, value).successful
    assert ros.set_parameter("transform_tolerance", 2).successful

    def send_blind():
        robot.idle(lambda scan: dataclasses.replace(scan, ranges=scan.ranges * np.float32(math.nan)))

    ros.wait_for_finding("covered or dazzled", send_blind)
    ros.wait_for_finding(
        "from base_footprint to unmounted",
        lambda: robot.idle(lambda scan: dataclasses.replace(scan, frame="unmounted")),
    )
    assert max(robot.drive()) < 0.05
    assert all(planar(link).is_finite for link in robot.corrections)


@pytest.mark.parametrize(
    ("parameters", "named"), [({"map_file": "gone.yaml"}, "gone.yaml"), ({"filter": "ekf"}, "filter")]
)
def test_a_bad_start_exits_with_one_message(ros, parameters, named):
    assert ros.start("localizer", autostart_node=True, **parameters).wait(30) == 2
    assert ros.log.count(named) == 1


def test_the_generated_messages_have_upstreams_type_hash(ros):
    ros.listen(TFMessage, "tf")
    [endpoint] = ros.wait(lambda: ros.node.get_subscriptions_info_by_topic(f"/{ros.namespace}/tf"))
    if not hasattr(endpoint, "topic_type_hash"):
        pytest.skip("Humble has no type hashes")
    assert str(endpoint.topic_type_hash) == "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"


def test_auto_finds_itself_shows_its_search_and_saves_the_pose_at_exit(ros, tmp_path):
    process = ros.start(
        "localizer", autostart_node=True, map_file=str(OFFICE), saved_pose_filepath=str(tmp_path / "pose.yaml")
    )
    robot = Robot(ros, drive(tour(3)))
    beliefs, hypotheses = (
        ros.listen(OccupancyGrid, "belief", messages.LATCHED),
        ros.listen(MarkerArray, "hypotheses", messages.LATCHED),
    )
    ros.wait(lambda: robot.corrections, robot.idle)
    assert max(robot.drive()[-30:]) < 0.05
    assert ros.wait_for_finding("tracking", robot.idle).level == DiagnosticStatus.OK

    def shown():
        return any(max(belief.data) == 100 for belief in beliefs) and any(
            len(array.markers) > 1 for array in hypotheses
        )

    def search_anew():
        ros.call(Empty, "reinitialize_global_localization")
        for _ in range(20):
            robot.idle()
            ros.spin(0.05)

    ros.wait(shown, search_anew)
    ros.wait_for_finding("tracking", robot.idle)
    process.terminate()
    assert process.wait(20) == 0
    assert load_pose(tmp_path / "pose.yaml", office.grid().fingerprint) == pytest.approx(robot.truth, abs=0.1)


def test_dml_runs_on_a_sonar_ring(ros):
    ros.start(
        "localizer",
        autostart_node=True,
        map_file=str(OFFICE),
        filter="dml",
        scan_topic="",
        sonar_topics=["sonar"],
        **AT_START,
    )
    ring = sonar_ring()
    mounts = [("base_footprint", sonar.frame, sonar.mount) for sonar in ring]
    ros.publish("tf_static", messages.tf_message(messages.time_message(0), mounts), messages.TF_STATIC)
    poses, stamps, rng = (
        ros.listen(PoseWithCovarianceStamped, "amcl_pose"),
        itertools.count(1, 0.125),
        np.random.default_rng(0),
    )

    def ping():
        stamp = next(stamps)
        ros.send_odometry(stamp, Pose())
        for sonar in ring:
            echo, header = (
                sonar.measure(office.world(), office.START, stamp, rng),
                Header(stamp=messages.time_message(stamp), frame_id=sonar.frame),
            )
            ros.publish(
                "sonar", Range(header=header, field_of_view=echo.cone, max_range=echo.range_max, range=echo.range)
            )

    ros.wait(lambda: len(poses) >= 4, ping)
    assert messages.estimate_from(poses[-1]).pose == pytest.approx(office.START, abs=0.2)


def test_a_doors_angle_uncertainty_frames_and_markers_are_published(ros):
    north = load_doors(OFFICE_DOORS)[1]
    steps = record_at_door(north, lambda _: 0.6, [Pose(8.0, 6.0, 1.5)])
    ros.start(
        "localizer",
        autostart_node=True,
        map_file=str(OFFICE),
        doors_file=str(OFFICE_DOORS),
        **initial_pose_values(steps[0][0]),
    )
    robot, frames = Robot(ros, steps), Feed(FrameParameters())
    ros.node.create_subscription(TFMessage, "tf", lambda message: frames.add_transforms(message, False), 100)
    angles, sigmas, markers = (
        ros.listen(JointState, "door_states"),
        ros.listen(JointState, "door_sigmas"),
        ros.listen(MarkerArray, "doors"),
    )
    ros.wait(lambda: len(angles) > 20 and sigmas and markers and "north/handle" in frames.transforms, robot.idle)
    assert (angles[-1].name[1], angles[-1].position[1]) == ("north", pytest.approx(0.6, abs=0.01))
    assert sigmas[-1].position[1] < 0.01 < sigmas[-1].position[0]
    handle = (robot.truth.inverse() @ north.map_from_leaf(0.6)).apply(np.array([0.78, 0.09]))
    assert frames.transforms.lookup("base_footprint", "north/handle")[:3] == pytest.approx((*handle, 1.0), abs=0.008)
    assert {marker.ns for marker in markers[-1].markers} == {"north", "south"}


def test_a_missing_mount_is_named_with_the_known_frames_and_a_parameter_gives_it(ros):
    ros.start("localizer", map_file=str(OFFICE), autostart_node=True, **AT_START)
    robot = Robot(ros, drive(tour(1)))

    def scoped():
        robot.idle(lambda scan: dataclasses.replace(scan, frame="rover/lidar"))

    said = ros.wait_for_finding("base_footprint, laser, odom", scoped).message  # a scan may come before any tf
    assert "no_mount" in said and "from base_footprint to rover/lidar" in said
    assert not robot.corrections
    assert (
        ros.set_parameter("laser_mount_x", 0.15).successful and ros.set_parameter("laser_mount_given", True).successful
    )
    ros.wait_for_finding("tracking", scoped)


def test_a_turned_laser_is_an_error_in_the_diagnostics_and_the_log(ros):
    ros.start("localizer", map_file=str(OFFICE), autostart_node=True, **AT_START)
    robot = Robot(ros, OddRobot(Pose(0.15, 0, math.pi / 2)).drive(1))
    ros.wait(lambda: robot.corrections, robot.idle)
    robot.drive()
    assert ros.wait_for_finding("static_transform_publisher", robot.idle).level == DiagnosticStatus.ERROR
    ros.wait(lambda: "mount: laser is turned by" in ros.log, robot.idle)
    states = ros.listen(String, "localization_state", messages.LATCHED)
    assert ros.wait(lambda: states, robot.idle)[-1].data != "tracking"


def test_with_no_odometry_the_lasers_own_is_published_when_asked(ros):
    ros.start("localizer", map_file=str(OFFICE), autostart_node=True, odometry_publish=True, **AT_START)
    steps, heard, stamps = drive(tour(1)), ros.listen(TFMessage, "tf"), itertools.count(1)
    ros.send_mount("laser", steps[0][1].base_from_sensor)

    def send(placed):
        scan = dataclasses.replace(placed.measurement, stamp=next(stamps) / 10)
        ros.publish("scan", messages.scan_message(scan), qos_profile_sensor_data)

    def links(child):
        return [link for message in heard for link in message.transforms if link.child_frame_id == child]

    ros.wait_for_finding("no_odometry", lambda: send(steps[0][1]))
    for _, placed in steps:
        heard.clear()
        ros.wait(lambda: links("base_footprint") and links("odom"), lambda placed=placed: send(placed), pause=0.05)
    assert planar(links("base_footprint")[-1]) == pytest.approx((1.5, 0, 0), abs=0.1)
    assert planar(links("odom")[-1]) @ planar(links("base_footprint")[-1]) == pytest.approx(steps[-1][0], abs=0.1)
