"""The Markov belief and the separate hypotheses, for RViz."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from estimator_nodes.localization.filter import Filter
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.nodes.common import markers, messages

_BLANK = OccupancyGrid(np.zeros((1, 1), np.int8), 0.05)


class SearchDisplay:
    def __init__(self, node: Node) -> None:
        self._belief = node.create_publisher(GridMessage, "belief", messages.LATCHED)
        self._hypotheses = node.create_publisher(MarkerArray, "hypotheses", messages.LATCHED)
        self._shown = True  # so that a first, blank belief is sent: RViz warns while it has none

    def publish(self, header: Header, source: Filter) -> None:
        """At the start and when a search has ended, both displays are cleared once."""
        if not (self._belief.get_subscription_count() or self._hypotheses.get_subscription_count()):
            return
        view = source.view()
        if view is None and not self._shown:
            return
        self._shown = view is not None
        shown = [markers.clear(header)]
        for number, (pose, share) in enumerate(view.hypotheses if view else []):
            style = markers.HYPOTHESIS._replace(alpha=0.3 + 0.7 * share)
            shown.append(markers.lines(header, "hypotheses", markers.arrow(pose, 0.8), style, number))
        self._hypotheses.publish(MarkerArray(markers=shown))
        self._belief.publish(messages.grid_message(header, view.belief if view else _BLANK))
