"""Where the robot is, and how sure, in words and colour, for RViz."""

from __future__ import annotations

import math

from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.nodes.common import markers, messages

_STYLES = {State.TRACKING: markers.SOUND, State.SEARCHING: markers.DOUBTFUL, State.LOST: markers.TROUBLED}
_BELOW = 0.5  # m


class StatusDisplay:
    """`frame` is the map's."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, "localization_status", messages.LATCHED)
        self.frame, self._pose = "map", Pose()

    @property
    def is_watched(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, state: State, result: Localization | None = None) -> None:
        """With no result, the words stand where the robot was last."""
        header, style, words = Header(frame_id=self.frame), _STYLES[state], state.value
        if result:
            self._pose = result.map_from_base
            words += f", within {200 * math.sqrt(result.covariance[:2, :2].trace()):.0f} cm"
        heading = markers.arrow(self._pose, 0.5)[: 3 * bool(result)]
        shown = [markers.lines(header, "heading", heading, style._replace(size=0.04, height=-0.01))]
        shown.append(markers.text(header, "state", words, (self._pose.x, self._pose.y - _BELOW), style, side=-1))
        self._publisher.publish(MarkerArray(markers=shown))
