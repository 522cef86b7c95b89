"""laser_filter and depth_filter as processes of their own, over DDS."""

import copy
import dataclasses
import itertools

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")
from geometry_msgs.msg import PolygonStamped, PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2, PointField

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.clouds import WITH_NORMALS, XYZ, read_cloud, read_columns
from estimator_nodes.perception.points import SensorFault, sensor_number
from estimator_nodes.simulation import office
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import World

from support import OFFICE, ROOT

WORLD, RNG = World(office.walls()), np.random.default_rng(0)


def off_the_walls(cloud):
    xy = office.START.apply(read_cloud(cloud).points.xy)
    return np.percentile(distance_to_segments(xy[:, None], WORLD.walls.segments).min(axis=1), 95)


def send_mounts(ros, *sensors):
    links = [("base_footprint", sensor.frame, sensor.mount) for sensor in sensors]
    ros.publish("tf_static", messages.tf_message(messages.time_message(0), links), messages.TF_STATIC)


def test_two_lasers_become_points_in_the_base_frame_and_a_blind_one_is_reported(ros):
    ros.start("laser_filter", extra_scan_topics=["rear"])
    lasers = {"scan": Laser(), "rear": Laser(mount=Transform(-0.2, 0.1, 0.2, 0.0, 1.0, 0.0, 0.0), frame="upside_down")}
    send_mounts(ros, *lasers.values())
    clouds = ros.listen(PointCloud2, "laser_points")

    def send(scale=1.0):
        for topic, laser in lasers.items():
            scan = laser.measure(WORLD, office.START, 1.0, RNG)
            scan = dataclasses.replace(scan, ranges=scan.ranges * (scale if topic == "rear" else 1))
            ros.publish(topic, messages.scan_message(scan), qos_profile_sensor_data)

    def origins():
        return {round(read_cloud(cloud).points.origin[0], 2) for cloud in clouds}

    ros.wait(lambda: origins() == {0.15, -0.2}, send)
    assert {cloud.header.frame_id for cloud in clouds} == {"base_footprint"}
    assert max(map(off_the_walls, clouds)) < 0.03
    ros.wait_for_finding("upside_down are invalid", lambda: send(np.inf))
    clouds.clear()
    ros.wait(lambda: len(clouds) > 5, lambda: send(np.inf))
    seen = {(cloud.points.sensor, cloud.blind, len(cloud.points) > 0) for cloud in map(read_cloud, clouds)}
    assert seen == {(sensor_number("laser"), False, True), (sensor_number("upside_down"), True, False)}


def test_a_calibration_in_the_localizers_section_places_the_laser_filters_points(ros, tmp_path):
    laser = Laser(mount=Transform.from_pose(Pose(-0.2, 0.1, 2.0), 0.3))
    mount = "laser_mount_given: true, laser_mount_x: -0.2, laser_mount_y: 0.1, laser_mount_yaw: 2.0"
    (tmp_path / "p.yaml").write_text(f"localizer: {{ros__parameters: {{{mount}}}}}")
    nodes = {node.executable: node.parameters for node in plan.robot({}, tmp_path / "p.yaml")}
    ros.start("laser_filter", **nodes["laser_filter"])
    ros.start("monitor", **nodes["monitor"])
    clouds, scan = ros.listen(PointCloud2, "laser_points"), laser.measure(WORLD, office.START, 1.0, RNG)

    def send():
        ros.publish("scan", messages.scan_message(scan), qos_profile_sensor_data)
        ros.send_odometry(1.0, Pose())

    ros.wait(lambda: clouds, send)
    assert off_the_walls(clouds[-1]) < 0.03
    ros.wait_for_finding("only one stamp has come from scan", send)
    ros.wait_for_finding("Start the localizer", send)  # which the monitor looks for only once the mounts are known


def test_depth_faults_are_named_and_then_its_walls_localize_the_robot(ros):
    ros.start("depth_filter")
    ros.start(
        "localizer",
        autostart_node=True,
        map_file=str(OFFICE),
        scan_topic="",
        cloud_topics=["walls"],
        **initial_pose_values((2.2, 2.5, 0.05)),
    )
    camera, stamps = Kinect(320), itertools.count(1, 0.125)
    good, info = messages.depth_messages(camera.measure(WORLD, office.START, 1.0, RNG))
    heard = {topic: ros.listen(PointCloud2, topic) for topic in ("planes", "outliers", "walls", "obstacles")}
    poses, views = ros.listen(PoseWithCovarianceStamped, "amcl_pose"), ros.listen(PolygonStamped, "camera_view")

    def send(**changes):
        image, stamp = copy.deepcopy(good), next(stamps)
        image.header.stamp = messages.time_message(stamp)
        for name, value in changes.items():
            setattr(image, name, value)
        ros.send_odometry(stamp, Pose())
        ros.publish("camera/depth/image_raw", image, 2)

    ros.wait_for_finding("no CameraInfo", send)
    ros.wait_for_finding("cannot place the sensor", lambda: (ros.publish("camera/depth/camera_info", info), send()))
    ros.wait_for_finding("'bgr8'", lambda: send(encoding="bgr8"))
    ros.wait_for_finding("CameraInfo says 320 x 240", lambda: send(height=200))
    ros.wait_for_finding("cut short", lambda: send(data=good.data[:1000]))
    assert not any(heard.values())

    send_mounts(ros, camera)
    ros.wait_for_finding("working", send)
    ros.wait(lambda: all(heard.values()) and min(len(poses), len(views)) >= 3, send)
    assert off_the_walls(heard["walls"][-1]) < 0.03
    assert read_cloud(heard["walls"][-1]).points.sensor == sensor_number(camera.frame)
    assert views[-1].polygon == views[0].polygon and views[-1].header.stamp != views[0].header.stamp
    assert heard["planes"][-1].header.frame_id == camera.frame
    assert messages.estimate_from(poses[-1]).pose[::2] == pytest.approx(office.START[::2], abs=0.03)
    ros.wait_for_finding("sunlight", lambda: send(data=bytes(len(good.data))))


def test_sensor_msgs_py_reads_our_clouds():
    point_cloud2 = pytest.importorskip("sensor_msgs_py.point_cloud2")
    rows = RNG.normal(size=(7, 6))
    read = point_cloud2.read_points(messages.cloud_message(messages.Header(), WITH_NORMALS, rows), WITH_NORMALS)
    assert np.array(read.tolist()) == pytest.approx(rows, abs=1e-6)


def test_we_read_clouds_as_sensor_msgs_py_does():
    point_cloud2 = pytest.importorskip("sensor_msgs_py.point_cloud2")
    layout = {
        "intensity": (0, PointField.UINT8),
        "z": (4, 7),
        "x": (12, 7),
        "time": (16, PointField.FLOAT64),
        "y": (24, 7),
    }
    fields = [PointField(name=name, offset=at, datatype=kind, count=1) for name, (at, kind) in layout.items()]
    rows = RNG.uniform(0, 9, (12, 5))
    rows[5, 2] = np.nan
    cloud = point_cloud2.create_cloud(messages.Header(), fields, rows.tolist())
    cloud.height, cloud.width, cloud.row_step = 3, 4, 4 * cloud.point_step
    expected = point_cloud2.read_points(cloud, XYZ, skip_nans=True)
    assert read_columns(cloud, XYZ).tolist() == np.stack([expected[name] for name in XYZ], axis=1).tolist()
    assert len(expected) == 11


def test_a_foreign_cloud_is_a_named_fault():
    with pytest.raises(SensorFault, match="vp_x"):
        read_cloud(messages.cloud_message(messages.Header(), WITH_NORMALS, np.zeros((1, 6))))


def test_every_display_of_the_rviz_layout_has_a_publisher_that_matches(ros):
    ros.start("simulator")
    ros.start("depth_filter")
    ros.start("navigator")
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE))
    types = {"Map": "OccupancyGrid", "Polygon": "PolygonStamped", "PoseWithCovariance": "PoseWithCovarianceStamped"}
    for display in yaml.safe_load((ROOT / "config/localization.rviz").read_text())["Visualization Manager"]["Displays"]:
        if topic := display.get("Topic"):
            name, kind = f"/{ros.namespace}/{topic['Value']}", display["Class"].rpartition("/")[2]
            [publisher] = ros.wait(lambda name=name: ros.node.get_publishers_info_by_topic(name))
            assert publisher.topic_type.rpartition("/")[2] == types.get(kind, kind)
            assert topic["Reliability Policy"] == "Best Effort" or publisher.qos_profile.reliability.name == "RELIABLE"
            assert (
                topic["Durability Policy"] == "Volatile" or publisher.qos_profile.durability.name == "TRANSIENT_LOCAL"
            )
