"""Nav2's actions that answer at once: computing and smoothing paths."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs import action
from nav_msgs.msg import Path

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.planners import queries
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.navigator.nav2.servers import Codes, Servers, duration, filled, finish

MAX_GOALS = 200
_IN_ORDER = (Failure.START_OFF_MAP, Failure.GOAL_OFF_MAP, Failure.START_OCCUPIED, Failure.GOAL_OCCUPIED)
_SMOOTHER = {Failure.UNKNOWN: 500, Failure.COLLISION_AHEAD: 503, Failure.INVALID: 505, Failure.TRANSFORM: 505}


def planner_codes(first: int) -> Codes:
    """From 200 for one goal, and from 300 for several."""
    codes = {failure: first + 3 + number for number, failure in enumerate(_IN_ORDER)}
    codes |= {Failure.UNKNOWN: first, Failure.TRANSFORM: first + 2, Failure.NO_ROUTE: first + 8}
    return codes | ({Failure.INVALID: 309} if first == 300 else {})


def check_count(poses: Sequence[Any], most: int = MAX_GOALS) -> None:
    if not 0 < len(poses) <= most:
        raise Unreachable(f"it has {len(poses)} poses. Give 1 to {most}.", Failure.INVALID)


def poses_of(servers: Servers, path: Path) -> Floats:
    check_count(path.poses, queries.MAX_POSES)
    frame = path.header.frame_id or servers.navigator.parameters.global_frame_id
    return np.array([servers.goals.at(pose, frame).pose for pose in path.poses])


def offer_planning(servers: Servers) -> None:
    navigator = servers.navigator

    def compute(request: Any) -> Floats:
        goals = request.goals if hasattr(request, "goals") else [request.goal]
        check_count(goals := getattr(goals, "goals", goals))
        if not request.use_start and navigator.gate.evidence.state.value != "tracking":
            raise Unreachable("the robot's pose is not known. Give a start.", Failure.TRANSFORM)
        start = servers.goals.at(request.start).pose if request.use_start else navigator.pose
        return queries.compute_path(navigator.planner, start, [servers.goals.at(goal).pose for goal in goals])

    def smooth(request: Any) -> Floats:
        poses = poses_of(servers, request.path)
        places = queries.smooth_path(navigator.planner, poses[:, :2])
        if request.check_for_collisions and queries.collides(navigator.planner, places).any():
            raise Unreachable("the path touches a wall or a keep-out zone.", Failure.COLLISION_AHEAD)
        return queries.with_headings(places, poses[-1, 2])

    _offer(servers, action.ComputePathToPose, "compute_path_to_pose", compute, planner_codes(200))
    _offer(servers, action.ComputePathThroughPoses, "compute_path_through_poses", compute, planner_codes(300))
    _offer(servers, action.SmoothPath, "smooth_path", smooth, _SMOOTHER)


def _offer(servers: Servers, kind: Any, name: str, answer: Callable[[Any], Floats], codes: Codes) -> None:
    async def execute(handle: Any) -> Any:
        if servers.goals.maps.wait:
            await servers.until(lambda: not servers.goals.maps.wait)
        began, header = time.monotonic(), servers.header()
        try:
            if not servers.navigator.floors:
                raise Unreachable("there is no map yet.", Failure.UNKNOWN)
            poses = [
                PoseStamped(header=header, pose=messages.pose_message(row)) for row in answer(handle.request).tolist()
            ]
        except Unreachable as error:
            return finish(handle, kind.Result(), error, codes)
        took = duration(time.monotonic() - began)
        values = {"path": Path(header=header, poses=poses), "was_completed": True}
        return finish(
            handle, filled(kind.Result(), values | {"planning_time": took, "smoothing_duration": took}), None, codes
        )

    servers.action(kind, name, execute)
