"""The Markov belief and the separate hypotheses, for RViz."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.localization.filter import Filter
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.nodes.common import messages

_BLANK = OccupancyGrid(np.zeros((1, 1), np.int8), 0.05)


class SearchDisplay:
    def __init__(self, node: Node) -> None:
        self._belief = node.create_publisher(GridMessage, "belief", messages.LATCHED)
        self._hypotheses = node.create_publisher(MarkerArray, "hypotheses", messages.LATCHED)
        self._shown = False

    def publish(self, header: Header, source: Filter) -> None:
        """When a search has ended, both displays are cleared once."""
        if not (self._belief.get_subscription_count() or self._hypotheses.get_subscription_count()):
            return
        view = source.view()
        if view is None and not self._shown:
            return
        self._shown = view is not None
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        for number, (pose, share) in enumerate(view.hypotheses if view else []):
            arrow = Marker(
                header=header, ns="hypotheses", id=number, type=Marker.ARROW, pose=messages.pose_message(pose)
            )
            arrow.scale.x, arrow.scale.y, arrow.scale.z = 0.8, 0.15, 0.15
            arrow.color = ColorRGBA(r=0.9, g=0.6, b=0.0, a=0.3 + 0.7 * share)
            markers.append(arrow)
        self._hypotheses.publish(MarkerArray(markers=markers))
        self._belief.publish(messages.grid_message(header, view.belief if view else _BLANK))
