"""The `laser_filter` node: clean points with normals, in the base frame, from one or several lasers."""

from __future__ import annotations

import sys

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import spin
from estimator_nodes.nodes.common.sensor_filter import SensorFilterNode
from estimator_nodes.perception.clouds import FOR_LOCALIZATION, blind_rows, localization_rows
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan, clean_scan
from estimator_nodes.perception.points import NoReturn
from estimator_nodes.perception.settings import LASER_POINTS_TOPIC, LaserFilterParameters


class LaserFilterNode(SensorFilterNode[LaserFilterParameters]):
    def __init__(self) -> None:
        super().__init__("laser_filter", LaserFilterParameters())
        self._points = self.create_publisher(PointCloud2, LASER_POINTS_TOPIC, messages.CLOUD)

    def process(self, placed: Placed, base_header: Header) -> None:
        assert isinstance(placed.measurement, Scan)
        try:
            points = clean_scan(placed.measurement, placed.base_from_sensor, self.parameters.laser, placed.sweep_motion)
        except NoReturn as fault:
            message = messages.cloud_message(base_header, FOR_LOCALIZATION, blind_rows(fault.points))
            message.is_dense = False
            self._points.publish(message)
            raise
        self._points.publish(messages.cloud_message(base_header, FOR_LOCALIZATION, localization_rows(points)))


def main(arguments: list[str] | None = None) -> int:
    return spin(LaserFilterNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
