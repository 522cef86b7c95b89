"""Conversions to and from ROS messages, and the QoS profiles that go with them."""

from __future__ import annotations

import array
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import sensor_msgs.msg
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped, TransformStamped, Twist
from nav2_msgs.msg import Particle, ParticleCloud
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState, CameraInfo, Image, LaserScan, PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.monitoring.battery import Battery
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.feed import Measurement, stamp_seconds
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.settings import IMAGE_TYPES
from estimator_nodes.safety.velocity import Velocity

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANY_MAP = (LATCHED, QoSProfile(depth=1))  # a volatile publisher matches only the second
CLOUD = QoSProfile(depth=5)  # reliable, so that subscribers of either kind match
_LARGE = QoSProfile(depth=2)
TF = QoSProfile(depth=100)
TF_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_CHARGING = 0.5  # A, as in Nav2
_PLANAR = np.array([[0, 1, 5], [6, 7, 11], [30, 31, 35]])  # x, y and yaw within ROS's 6 x 6 covariance


def sensor_rows(topics: Mapping[str, str], callback: Callable[[str, str, Any], None]) -> list[Any]:
    """Rows for Subscriptions. The callback gets the topic, the type's name and the message."""
    return [
        (getattr(sensor_msgs.msg, kind), topic, partial(callback, topic, kind), _sensor_qos(kind))
        for topic, kind in topics.items()
    ]


def is_latched(offers: list[Any]) -> bool:
    """Whether a topic has publishers, and all keep their last message for those who come late."""
    return bool(offers) and all(one.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for one in offers)


def fitted_to_camera(node: Node, row: Any) -> Any:
    """A row of `sensor_rows`, with the QoS that suits a camera's present publishers.

    An image is many packets, and best effort loses it with any one. Some drivers send their CameraInfo only once.
    """
    kind, topic, callback, qos = row
    if kind.__name__ not in (*IMAGE_TYPES, "CameraInfo"):
        return row
    offers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic))
    reliable = offers and all(one.qos_profile.reliability == ReliabilityPolicy.RELIABLE for one in offers)
    if reliable:
        qos = _LARGE if kind is not CameraInfo else LATCHED if is_latched(offers) else qos
    return kind, topic, callback, qos


def tf_rows(callback: Callable[[Any, bool], None]) -> list[Any]:
    """The callback gets the message, and whether it is static."""
    return [
        (TFMessage, "/tf", lambda message: callback(message, False), TF),
        (TFMessage, "/tf_static", lambda message: callback(message, True), TF_STATIC),
    ]


def _sensor_qos(type_name: str) -> QoSProfile:
    """Sensor data. A sonar ring sends a burst of messages, which must all fit the queue."""
    return QoSProfile(depth=100 if type_name == "Range" else 5, reliability=ReliabilityPolicy.BEST_EFFORT)


def time_message(seconds: float, after: Time | None = None) -> Time:
    """Adding to a message's own stamp keeps its nanoseconds, which a float cannot hold."""
    nanoseconds = round(seconds * 1e9) + (after.sec * 10**9 + after.nanosec if after else 0)
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def stamp_of(measurement: Measurement, message: Any) -> Time:
    """The message's own, unless a calibration has moved it."""
    late = stamp_seconds(message.header.stamp) - measurement.stamp
    return time_message(-late, message.header.stamp) if late and measurement.stamp > 0 else message.header.stamp


def pose_message(pose: Iterable[float]) -> PoseMessage:
    message = PoseMessage()
    message.position.x, message.position.y, yaw = map(float, pose)
    message.orientation.z, message.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def twist_message(velocity: Iterable[float]) -> Twist:
    twist = Twist()
    twist.linear.x, twist.linear.y, twist.angular.z = map(float, velocity)
    return twist


def velocity_from(message: Any) -> Velocity:
    """From a Twist or a TwistStamped."""
    twist = getattr(message, "twist", message)
    return Velocity(twist.linear.x, twist.linear.y, twist.angular.z)


def battery_from(message: BatteryState) -> Battery:
    """With the percentage as it is given. NaN stands for what is not measured."""
    share = message.percentage
    if math.isnan(share) and message.capacity > 0:
        share = message.charge / message.capacity
    charging = (BatteryState.POWER_SUPPLY_STATUS_CHARGING, BatteryState.POWER_SUPPLY_STATUS_FULL)
    is_unsaid = message.power_supply_status == BatteryState.POWER_SUPPLY_STATUS_UNKNOWN
    return Battery(share, message.power_supply_status in charging or (is_unsaid and message.current > _CHARGING))


def estimate_message(header: Header, pose: Pose, covariance: Floats) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    message.pose.pose = pose_message(pose)
    message.pose.covariance.put(_PLANAR, covariance)
    return message


def estimate_from(message: PoseWithCovarianceStamped) -> Estimate:
    transform = Transform.from_fields(message.pose.pose.position, message.pose.pose.orientation).normalized()
    if transform is None:
        raise EstimatorError("the pose must be finite, with a unit quaternion.")
    return Estimate(transform.planar(), covariance_from(message))


def covariance_from(message: PoseWithCovarianceStamped) -> Floats:
    return np.take(message.pose.covariance, _PLANAR)


def tf_message(stamp: Time, links: Iterable[tuple[str, str, Transform]]) -> TFMessage:
    message = TFMessage()
    for parent, child, transform in links:
        link = TransformStamped(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
        at, turn = link.transform.translation, link.transform.rotation
        at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w = map(float, transform)
        message.transforms.append(link)
    return message


def pose_array(header: Header, poses: Floats) -> PoseArray:
    return PoseArray(header=header, poses=[pose_message(pose) for pose in poses.tolist()])


def particle_cloud(header: Header, poses: Floats, weights: Floats) -> ParticleCloud:
    pairs = zip(poses.tolist(), weights.tolist(), strict=True)
    return ParticleCloud(
        header=header, particles=[Particle(pose=pose_message(pose), weight=weight) for pose, weight in pairs]
    )


def grid_message(header: Header, grid: OccupancyGrid) -> GridMessage:
    message = GridMessage(header=header, data=array.array("b", grid.cells.tobytes()))
    message.info.width, message.info.height = grid.width, grid.height
    message.info.resolution, message.info.origin = float(grid.resolution), pose_message(grid.origin)
    return message


def scan_message(scan: Scan) -> LaserScan:
    return LaserScan(
        header=Header(stamp=time_message(scan.stamp), frame_id=scan.frame),
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        angle_increment=scan.angle_increment,
        time_increment=scan.time_increment,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array.array("f", scan.ranges.astype(np.float32).tobytes()),
    )


def cloud_message(header: Header, names: tuple[str, ...], rows: Floats) -> PointCloud2:
    """A float32 field for each column."""
    fields = [PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, name in enumerate(names)]
    message = PointCloud2(header=header, height=1, width=len(rows), fields=fields, is_dense=True)
    message.point_step, message.row_step = 4 * len(names), 4 * rows.size
    message.data = array.array("B", rows.astype("<f4").tobytes())
    return message


def depth_messages(image: DepthImage) -> tuple[Image, CameraInfo]:
    """For an image in millimetres."""
    header, (height, width) = Header(stamp=time_message(image.stamp), frame_id=image.frame), image.pixels.shape
    message = Image(header=header, height=height, width=width, encoding="16UC1", step=2 * width)
    message.data = array.array("B", image.pixels.astype("<u2").tobytes())
    camera = image.intrinsics
    matrix = [camera.fx, 0.0, camera.cx, 0.0, camera.fy, camera.cy, 0.0, 0.0, 1.0]
    info = CameraInfo(header=header, height=height, width=width, k=matrix, d=camera.lens.coefficients)
    info.distortion_model = "equidistant" if camera.lens.fisheye else "rational_polynomial"
    info.p = np.pad(np.reshape(matrix, (3, 3)), ((0, 0), (0, 1))).ravel()
    return message, info


def diagnostic(name: str, level: bytes, text: str, values: Mapping[str, object]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(name=name, level=level, message=text, hardware_id="none", values=pairs)
