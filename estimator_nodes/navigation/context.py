"""What a control step reads, and what it decides. Both are snapshots that nobody changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.docks import Dock
from estimator_nodes.maps.graph import Graph
from estimator_nodes.monitoring.battery import Battery
from estimator_nodes.navigation.costmap.costmap import CostmapSnapshot
from estimator_nodes.navigation.failure import Failure
from estimator_nodes.navigation.handover import DoorReport, DoorRequest
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.uncertainty import PoseError
from estimator_nodes.perception.points import Points
from estimator_nodes.safety.reasons import Reason
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.stopping import Docking
from estimator_nodes.safety.velocity import STOP, Velocity


class Context(NamedTuple):
    now: float
    seconds: float  # since the last step
    parameters: NavigatorParameters
    map_from_odom: Pose
    odom_from_base: Pose
    pose_error: PoseError
    costmap: CostmapSnapshot
    blind_corners: Floats  # from which someone may step out, in the odometry's frame

    base: BaseParameters  # with the braking that it has shown
    command: Velocity  # the last that the gate let through
    dead_band: Velocity  # the slowest commands that move the base
    top_speed: float
    at_rest: bool
    fault: Reason | None
    on_probation: Reason | None
    restraint: Reason | None
    sound_for: float  # seconds since the last fault

    floors: Mapping[str, Graph]
    floor: str
    planner: GraphPlanner
    is_switching_floor: bool
    doubted_elevator: str  # in which the robot may have been taken to another floor
    confirmations: int  # that people have given so far

    docks: Sequence[Dock]
    battery: Battery | None  # if it has been heard lately
    scan: Points | None  # if one has come since the last step, in the present base frame
    teleop: Velocity

    door: DoorReport
    door_heard_at: float
    door_is_overdue: bool

    @property
    def pose(self) -> Pose:
        return self.map_from_odom @ self.odom_from_base


class Phase(str, Enum):
    IDLE = "idle"
    PREPARING = "preparing"
    DRIVING = "driving"
    STOPPED = "stopped"
    BLOCKED = "blocked"
    DOOR = "door"
    WAITING = "waiting"
    PAUSED = "paused"
    ARRIVED = "arrived"
    FAILED = "failed"


class Notice(NamedTuple):
    """Something for people: a `request` to bystanders, or an `alert` to the robot's keepers."""

    kind: str
    text: str


class ClearCostmap(NamedTuple):
    """Forget all but what is close to this pose of the odometry."""

    around: Pose


class SwitchFloor(NamedTuple):
    floor: str
    pose: Pose


class Docked(NamedTuple):
    """Where the dock has proved to be."""

    dock: Dock


Event = Notice | ClearCostmap | SwitchFloor | Docked


class Decision(NamedTuple):
    """A task that `waits` goes on during a safety stop. With `halt` the base stops with no ramp."""

    phase: Phase
    text: str
    velocity: Velocity = STOP
    door_request: DoorRequest | None = None
    waits: bool = False
    halt: bool = False
    events: tuple[Event, ...] = ()
    failure: Failure = Failure.UNKNOWN
    docking: Docking | None = None


def alert(what: str, why: str, pose: Pose, floor: str) -> Notice:
    where = f"({pose.x:.1f}, {pose.y:.1f})" + (f" on floor {floor}" if floor else "")
    return Notice("alert", f"{what}, at {where}: {why}")
