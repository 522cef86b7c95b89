"""Nav2's actions that move the robot: how each request becomes a task, its error codes, and its feedback."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav2_msgs import action, msg
from std_msgs.msg import Empty

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.docks import Dock
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.orders import dock_task
from estimator_nodes.navigation.planners.queries import route_along
from estimator_nodes.navigation.tasks.dock import DockRobot
from estimator_nodes.navigation.tasks.motions import DriveStraight, Spin, Teleop
from estimator_nodes.navigation.tasks.navigate import FollowPath, FollowWaypoints, Navigate
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.navigation.tasks.undock import Undock
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.navigator.nav2.planning import check_count, planner_codes, poses_of
from estimator_nodes.nodes.navigator.nav2.servers import Servers, duration
from estimator_nodes.perception.feed import stamp_seconds

_F = Failure
_CONTROLLER = {_F.UNKNOWN: 100, _F.NO_PROGRESS: 105}
_TO_POSE, _THROUGH_POSES = ({**planner_codes(first), **_CONTROLLER} for first in (200, 300))
_DOCKING = {_F.UNKNOWN_DOCK: 901, _F.INVALID: 902, _F.TRANSFORM: 902, _F.DOCK_NOT_REACHED: 903, _F.DOCK_NOT_SEEN: 904}
_CODES = {
    "NavigateThroughPoses": _THROUGH_POSES,
    "FollowWaypoints": {_F.UNKNOWN: 600},
    "FollowGPSWaypoints": {_F.UNKNOWN: 600},
    "FollowPath": _CONTROLLER | {_F.TRANSFORM: 102, _F.INVALID: 103},
    "Spin": {_F.UNKNOWN: 700, _F.TIMEOUT: 701, _F.COLLISION_AHEAD: 703},
    "BackUp": {_F.UNKNOWN: 710, _F.TIMEOUT: 711, _F.INVALID: 713, _F.COLLISION_AHEAD: 714},
    "DriveOnHeading": {_F.UNKNOWN: 720, _F.TIMEOUT: 721, _F.COLLISION_AHEAD: 723, _F.INVALID: 724},
    "AssistedTeleop": {_F.UNKNOWN: 730, _F.TIMEOUT: 731},
    "DockRobot": _DOCKING | {_F.UNKNOWN: 905, _F.NOT_CHARGING: 906},
    "UndockRobot": {_F.UNKNOWN: 905},
}
_LONGEST_STRAIGHT, _MAX_TURN = 100.0, 100.0  # m and rad


def offer_driving(servers: Servers) -> None:
    requests, describe = _Requests(servers), partial(_describe, servers)
    servers.task_action(action.NavigateToPose, "navigate_to_pose", requests.to_pose, _TO_POSE, describe, servers.owner)
    for kind, name, make in (
        ("NavigateThroughPoses", "navigate_through_poses", requests.through_poses),
        ("FollowWaypoints", "follow_waypoints", requests.waypoints),
        ("FollowGPSWaypoints", "follow_gps_waypoints", requests.gps_waypoints),
        ("FollowPath", "follow_path", requests.path),
        ("Spin", "spin", requests.spin),
        ("BackUp", "backup", partial(requests.straight, True)),
        ("DriveOnHeading", "drive_on_heading", partial(requests.straight, False)),
        ("AssistedTeleop", "assisted_teleop", requests.teleop),
        ("DockRobot", "dock_robot", requests.dock),
        ("UndockRobot", "undock_robot", requests.undock),
    ):
        if hasattr(action, kind):  # Humble lacks three
            servers.task_action(getattr(action, kind), name, make, _CODES[kind], describe)


class _Requests:
    def __init__(self, servers: Servers) -> None:
        self._servers, self._navigator, self._at = servers, servers.navigator, servers.goals.at
        self._teleop: Any = None
        servers.node.create_subscription(Empty, "preempt_teleop", self._end_teleop, 1)

    def to_pose(self, request: Any) -> Goal:
        return self._at(request.pose)

    def through_poses(self, request: Any) -> Task:
        check_count(poses := getattr(request.poses, "goals", request.poses))
        *via, goal = map(self._at, poses)
        return Navigate(goal, via)

    def waypoints(self, request: Any) -> Task:
        check_count(request.poses)
        if (first := getattr(request, "goal_index", 0)) >= len(request.poses):
            raise Unreachable(f"goal_index is {first}, and there are {len(request.poses)} poses.", Failure.INVALID)
        return FollowWaypoints([*map(self._at, request.poses)], first, getattr(request, "number_of_loops", 0))

    def gps_waypoints(self, _: Any) -> Task:
        raise Unreachable("this robot is for indoors, and has no GPS. Use follow_waypoints, with poses on the map.")

    def path(self, request: Any) -> Task:
        poses, navigator = poses_of(self._servers, request.path), self._navigator
        if not navigator.floors:
            raise Unreachable("there is no map yet.")
        return FollowPath(
            route_along(navigator.planner, poses[:, :2]), Goal(Pose(*poses[-1].tolist()), navigator.floor)
        )

    def spin(self, request: Any) -> Task:
        if not abs(request.target_yaw) <= _MAX_TURN:
            raise Unreachable(f"target_yaw must be within {_MAX_TURN:g} rad.", Failure.INVALID)
        return Spin(self._navigator.here, request.target_yaw, stamp_seconds(request.time_allowance))

    def straight(self, backwards: bool, request: Any) -> Task:
        distance, speed = request.target.x, request.speed
        if (
            request.target.y
            or request.target.z
            or not (abs(distance) <= _LONGEST_STRAIGHT and 0 < abs(speed) < math.inf)
        ):
            raise Unreachable(f"give a speed, and only target.x, within {_LONGEST_STRAIGHT:g} m.", Failure.INVALID)
        if not backwards and distance * speed < 0:
            raise Unreachable("target.x and speed must have the same sign.", Failure.INVALID)
        distance = -abs(distance) if backwards else distance
        return DriveStraight(self._navigator.here, distance, abs(speed), stamp_seconds(request.time_allowance))

    def teleop(self, request: Any) -> Task:
        """It listens for the type that is being sent, or else for that of cmd_vel."""
        node, navigator = self._servers.node, self._navigator
        sent = {one.topic_type for one in node.get_publishers_info_by_topic(node.resolve_topic_name("cmd_vel_teleop"))}
        is_stamped = (
            "geometry_msgs/msg/TwistStamped" in sent if sent else navigator.parameters.enable_stamped_cmd_vel is True
        )
        if self._teleop is None or (self._teleop.msg_type is TwistStamped) != is_stamped:
            if self._teleop is not None:
                node.destroy_subscription(self._teleop)
            self._teleop = node.create_subscription(
                TwistStamped if is_stamped else Twist, "cmd_vel_teleop", self._on_teleop, 1
            )
        return Teleop(navigator.here, stamp_seconds(request.time_allowance))

    def dock(self, request: Any) -> Task:
        navigator = self._navigator
        staging_time = request.max_staging_time if request.navigate_to_staging_pose else None
        if request.use_dock_id:
            return dock_task(navigator, request.dock_id, staging_time)
        dock = Dock("", self._at(request.dock_pose).pose, navigator.floor)
        return DockRobot(dock, navigator.parameters.dock.staging_distance, staging_time)

    def undock(self, request: Any) -> Task:
        return Undock(self._navigator.here._replace(name="the way out of the dock"), request.max_undocking_time)

    def _on_teleop(self, message: Any) -> None:
        self._navigator.manual.hear_teleop(self._navigator.now, messages.velocity_from(message))

    def _end_teleop(self, _: Empty) -> None:
        if isinstance(self._navigator.task, Teleop):
            self._navigator.task.is_over = True


def _describe(servers: Servers, task: Task) -> dict[str, object]:
    """Every field that some action's feedback or result has."""
    navigator, header, elapsed = servers.navigator, servers.header(), duration(task.elapsed)
    via = getattr(task, "via", [])
    places = [goal.pose[:2] for goal in (*via, task.goal)]
    remaining = float(navigator.remaining + sum(map(math.dist, places, places[1:])))
    values: dict[str, object] = {
        **dict.fromkeys(("navigation_time", "total_elapsed_time", "current_teleop_duration", "docking_time"), elapsed),
        **dict.fromkeys(("distance_remaining", "distance_to_goal"), remaining),
        "current_pose": PoseStamped(header=header, pose=messages.pose_message(navigator.pose)),
        "estimated_time_remaining": duration(remaining / navigator.parameters.base.max_speed),
        "number_of_recoveries": min(task.recoveries, 32767),
        "number_of_poses_remaining": len(via) + 1,
        "speed": float(navigator.command.speed),
    }
    if isinstance(task, Spin | DriveStraight):
        values |= dict.fromkeys(("angular_distance_traveled", "distance_traveled"), float(task.done))
    elif isinstance(task, DockRobot):
        values |= {"state": int(task.stage), "num_retries": task.retries}
    elif isinstance(task, FollowWaypoints):
        values |= {
            "current_waypoint": task.index,
            "missed_waypoints": [_missed(task, header, *one) for one in task.missed],
        }
    return values


def _missed(task: FollowWaypoints, header: Any, index: int, failure: Failure) -> Any:
    if not hasattr(msg, "MissedWaypoint"):  # Humble lists their numbers
        return index
    goal = PoseStamped(header=header, pose=messages.pose_message(task.waypoints[index].pose))
    return msg.MissedWaypoint(index=index, goal=goal, error_code=_TO_POSE.get(failure, _TO_POSE[Failure.UNKNOWN]))
