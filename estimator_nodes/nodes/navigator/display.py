"""The graph, the route, the footprint, the goal and the navigator's state in words, for RViz."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header, String
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.nodes.common import markers, messages

_PERIOD, _REFUSAL_SECONDS = 0.2, 10.0  # s
_MAX_EDGES, _MAX_PLACES = 20_000, 1000
_ABOVE = 0.3  # m from the footprint to the words
_STYLES = {
    **dict.fromkeys((Phase.STOPPED, Phase.FAILED), markers.TROUBLED),
    **dict.fromkeys((Phase.BLOCKED, Phase.WAITING, Phase.PREPARING), markers.DOUBTFUL),
}


class NavigatorDisplay:
    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._navigator, publisher = navigator, node.create_publisher
        self._graph = publisher(MarkerArray, "graph", messages.LATCHED)
        self._plan = publisher(Path, "plan", messages.LATCHED)
        self._open_paths = publisher(Marker, "open_paths", 2)
        self._status = publisher(MarkerArray, "navigation_status", messages.LATCHED)
        node.create_subscription(String, "goal_refused", self._on_refusal, 10)
        self._drawn_graph: object = None
        self._drawn_follower: object = None
        self._shown_at, self._refusal = -math.inf, (-math.inf, "")

    def _on_refusal(self, message: String) -> None:
        self._refusal = (self._navigator.now, message.data)

    def publish(self, now: float) -> None:
        if abs(now - self._shown_at) < _PERIOD:
            return
        self._shown_at, frame = now, self._navigator.parameters.global_frame_id
        header = Header(stamp=messages.time_message(now), frame_id=frame)
        if self._status.get_subscription_count():
            self._show_status(Header(frame_id=frame), now)
        if self._navigator.floors:
            self._show_graph(header)
            self._show_paths(header)

    def _show_status(self, header: Header, now: float) -> None:
        navigator = self._navigator
        pose, goal, shape, gate = navigator.pose, navigator.goal, navigator.parameters.base.shape, navigator.gate
        words, style = f"{navigator.phase.value}: {navigator.text}", _STYLES.get(navigator.phase, markers.SOUND)
        if gate.fault and not goal:
            words, style = f"{words}\ncould not drive now: {gate.fault}", markers.DOUBTFUL
        elif gate.restraint and navigator.phase is Phase.DRIVING:
            words += f"\nslowed: {gate.restraint}"
        if abs(now - self._refusal[0]) < _REFUSAL_SECONDS:
            words, style = f"{words}\ngoal refused: {self._refusal[1]}", markers.TROUBLED
        outline = shape.corners if len(shape.corners) else shape.outline(0.05)
        target = np.empty((0, 4))
        if goal and goal.floor == navigator.floor:
            target = np.vstack([markers.closed(goal.pose.apply(outline)), markers.arrow(goal.pose, 0.6)])
        shown = [
            markers.lines(header, "footprint", markers.closed(pose.apply(outline)), markers.FOOTPRINT),
            markers.lines(header, "goal", target, markers.GOAL),
            markers.text(header, "state", words, (pose.x, pose.y + shape.radius + _ABOVE), style, side=1),
        ]
        self._status.publish(MarkerArray(markers=shown))

    def _show_graph(self, header: Header) -> None:
        if (graph := self._navigator.floors[self._navigator.floor]) is not self._drawn_graph:
            self._drawn_graph = graph
            shown = [markers.clear(header), markers.lines(header, "edges", graph.segments[:_MAX_EDGES], markers.GRAPH)]
            for number, (name, pose) in enumerate(list(graph.places.items())[:_MAX_PLACES]):
                shown.append(markers.text(header, "places", name, pose[:2], markers.PLACE, number))
            self._graph.publish(MarkerArray(markers=shown))

    def _show_paths(self, header: Header) -> None:
        navigator, follower = self._navigator, self._navigator.follower
        if follower is not self._drawn_follower:
            self._drawn_follower = follower
            poses = [(*point, leg.heading) for leg in navigator.legs for point in (leg.start, leg.end)]
            stamped = [PoseStamped(header=header, pose=messages.pose_message(pose)) for pose in poses]
            self._plan.publish(Path(header=header, poses=stamped))
        if follower and follower.path and self._open_paths.get_subscription_count():
            path, people = follower.path.rows[:, :2], navigator.costmap.tracker.rows(navigator.now)
            walks = [navigator.map_from_odom.apply(people[:, :2] + ahead * people[:, 2:4]) for ahead in (0, 1)]
            for marker in (
                markers.lines(header, "people", np.hstack(walks), markers.PEOPLE),
                markers.lines(header, "open paths", np.hstack([path[:-1], path[1:]]), markers.LOCAL_PATH),
            )[not len(people) :]:
                marker.lifetime.sec = 1
                self._open_paths.publish(marker)
