"""The localizer's parameters. Where nav2_amcl has one of the same meaning, it has the same name."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar

from estimator_nodes.calibration.settings import OdometryParameters
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization import amcl
from estimator_nodes.localization.cgr.filter import CgrParameters
from estimator_nodes.localization.dml.filter import DmlParameters
from estimator_nodes.localization.door.filter import DoorParameters
from estimator_nodes.localization.dynamic.filter import DynamicParameters
from estimator_nodes.localization.mcl.filter import MclParameters
from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception.depth import DepthParameters
from estimator_nodes.perception.feed import FrameParameters, Measurement
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.perception.settings import WALLS_TOPIC, camera_topics, laser_topics
from estimator_nodes.perception.volume import VolumeParameters

FILTERS = ("auto", "cgr", "mcl", "dml", "door", "dynamic")
NODE_NAMES = ("localizer", "amcl")  # the sections of a parameter file that are ours
_DIFFERENTIAL = ("nav2_amcl::DifferentialMotionModel", "differential")
_OMNIDIRECTIONAL = ("nav2_amcl::OmniMotionModel", "omnidirectional")


@dataclass(frozen=True)
class InitialPose:
    x: float = parameter(0.0, "Where the base starts on the map.", "m", -1e8, 1e8)
    y: float = parameter(0.0, "Where the base starts on the map.", "m", -1e8, 1e8)
    yaw: float = parameter(0.0, "Its heading.", "rad", -6.2832, 6.2832)
    sigma_xy: float = parameter(0.5, "How far off that position may be.", "m", 0, 1000)
    sigma_yaw: float = parameter(0.26, "How far off that heading may be.", "rad", 0, 10)


@dataclass(frozen=True)
class BaseModel:
    robot_model_type: str = parameter(
        _DIFFERENTIAL[0], "How the base can move.", choices=_DIFFERENTIAL + _OMNIDIRECTIONAL
    )

    @property
    def omnidirectional(self) -> bool:
        return self.robot_model_type in _OMNIDIRECTIONAL


@dataclass(frozen=True)
class LocalizerParameters(BaseModel):
    IGNORED: ClassVar[Collection[str]] = amcl.IGNORED

    filter: str = parameter("auto", "Which filter runs.", choices=FILTERS)
    random_seed: int = parameter(
        0, "The same seed and input give the same output. -1: a new one each time.", "", -1, 2**53
    )
    map_file: str = parameter("", "A grid or vector map to load. Empty: take the map from map_topic.")
    doors_file: str = parameter("", "Models and places of doors, for the filters auto and door. Empty: none.")
    dynamic_map_file: str = parameter("", "What learn-dynamics wrote, for the filters auto and dynamic. Empty: none.")
    saved_map_filepath: str = parameter("current_map.yaml", "Where the service save_current_map writes.")
    map_topic: str = parameter("map", "Where the map arrives, or where the one from map_file is published.")
    first_map_only: bool = parameter(False, "Ignore maps after the first.")
    scan_topic: str = parameter("scan", "sensor_msgs/LaserScan. Several lasers may share it. Empty: no laser.")
    extra_scan_topics: tuple[str, ...] = parameter((), "More lasers, on topics of their own.")
    sonar_topics: tuple[str, ...] = parameter((), "sensor_msgs/Range. Transducers may share a topic or have one each.")
    cloud_topics: tuple[str, ...] = parameter((), "sensor_msgs/PointCloud2: plain x, y, z, or from our filter nodes.")
    depth_topic: str = parameter("", "A depth image, to be filtered in this node. Empty: none.")
    depth_info_topic: str = parameter("", "Its CameraInfo. Empty: camera_info beside the image.")
    odom_topic: str = parameter("", "nav_msgs/Odometry, for a base that puts no odometry on tf. Empty: use tf.")
    global_frame_id: str = parameter("map", "The map's frame.")
    frames: FrameParameters = group(FrameParameters, prefix="")
    tf_broadcast: bool = parameter(True, "Publish the transform from the map to odometry.")
    transform_tolerance: float = parameter(1.0, "That transform is stamped this much after its scan.", "s", 0, 60)
    autostart_node: bool = parameter(False, "Configure and activate at start, with no lifecycle manager.")
    bond_heartbeat_period: float = parameter(0.1, "Of the bond with the lifecycle manager. 0: none.", "s", -1e3, 2)
    always_reset_initial_pose: bool = parameter(False, "Forget the pose when the node is cleaned up.")
    set_initial_pose: bool = parameter(False, "Start at initial_pose.")
    initial_pose: InitialPose = group(InitialPose)
    saved_pose_filepath: str = parameter("", "Keep the last pose in this file, and start from it. Empty: do not.")
    wall_offset: float = parameter(
        0.0, "How far walls lie before the middles of a grid's cells. A laser learns it; a camera hardly.", "m", -1, 1
    )
    laser: LaserParameters = group(LaserParameters, prefix="laser_")
    odometry: OdometryParameters = group(OdometryParameters, prefix="odometry_")
    cloud: VolumeParameters = group(VolumeParameters, prefix="cloud_")
    depth: DepthParameters = group(DepthParameters, prefix="depth_")
    cgr: CgrParameters = group(CgrParameters)
    dml: DmlParameters = group(DmlParameters)
    door: DoorParameters = group(DoorParameters)
    dynamic: DynamicParameters = group(DynamicParameters)
    mcl: MclParameters = group(MclParameters)

    def given_mount(self, measurement: Measurement) -> Transform | None:
        """`base_from_sensor`, if these parameters have it."""
        return self.laser.mount.of(measurement) or self.depth.mount.of(measurement)

    @property
    def has_laser(self) -> bool:
        return bool(self.scan_topic or self.extra_scan_topics or {*self.cloud_topics} - {WALLS_TOPIC})

    @property
    def sensor_topics(self) -> dict[str, str]:
        """Each topic, and the name of its type in sensor_msgs."""
        others = dict.fromkeys(self.sonar_topics, "Range") | dict.fromkeys(self.cloud_topics, "PointCloud2")
        lasers = laser_topics(self.scan_topic, *self.extra_scan_topics)
        return lasers | others | camera_topics(self.depth_topic, self.depth_info_topic)


def initial_pose_values(pose: Sequence[object]) -> dict[str, object]:
    """The parameter values that start the robot at X Y YAW."""
    if len(pose) != 3:
        raise EstimatorError(f"an initial pose is three numbers, X Y YAW, and not {' '.join(map(str, pose))!r}.")
    return {"set_initial_pose": True, "initial_pose.x": pose[0], "initial_pose.y": pose[1], "initial_pose.yaw": pose[2]}
