"""The `laser_filter` node: clean points with normals, and what each beam says of free space, in the base frame."""

from __future__ import annotations

import sys

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import OK, WARN, Finding, spin
from estimator_nodes.nodes.common.sensor_filter import SensorFilterNode
from estimator_nodes.perception import beams
from estimator_nodes.perception.clouds import FOR_LOCALIZATION, blind_rows, localization_rows
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan, clean_scan
from estimator_nodes.perception.points import NoReturn, Points
from estimator_nodes.perception.settings import LASER_BEAMS_TOPIC, LASER_POINTS_TOPIC, LaserFilterParameters
from estimator_nodes.perception.sweep import Sweeps


class LaserFilterNode(SensorFilterNode[LaserFilterParameters]):
    def __init__(self) -> None:
        super().__init__("laser_filter", LaserFilterParameters())
        self._points = self.create_publisher(PointCloud2, LASER_POINTS_TOPIC, messages.CLOUD)
        self._beams = self.create_publisher(PointCloud2, LASER_BEAMS_TOPIC, messages.CLOUD)
        self._sweeps = Sweeps(self._feed)
        self._doubts: dict[str, str] = {}  # by frame

    def process(self, placed: Placed, base_header: Header) -> None:
        scan, placed = placed.measurement, self._sweeps.timed(placed, self.parameters.laser)
        assert isinstance(scan, Scan)
        self._doubts[scan.frame] = scan.contradiction
        try:
            points = clean_scan(scan, placed.base_from_sensor, self.parameters.laser, placed.sweep_motion)
        except NoReturn as fault:
            message = messages.cloud_message(base_header, FOR_LOCALIZATION, blind_rows(fault.points))
            message.is_dense = False
            self._points.publish(message)
            self._publish_beams(scan, placed, fault.points, base_header)
            raise
        self._points.publish(messages.cloud_message(base_header, FOR_LOCALIZATION, localization_rows(points)))
        self._publish_beams(scan, placed, points, base_header)

    def finding(self) -> Finding:
        doubts = " ".join(filter(None, self._doubts.values()))
        backwards = "".join(f". {frame} sweeps backwards, which is being corrected" for frame in self._sweeps.backwards)
        return Finding(WARN, doubts) if doubts else Finding(OK, f"working{backwards}")

    def _publish_beams(self, scan: Scan, placed: Placed, points: Points, header: Header) -> None:
        """Not while a laser has never spoken, or has no mount: the safety gate could not miss that one."""
        is_complete = self.parameters.sensor_topics.keys() <= self._heard.keys() and not self._feed.unmounted
        if is_complete and self._beams.get_subscription_count():
            found = beams.beams_of(scan, placed.base_from_sensor, self.parameters.laser, points)
            self._beams.publish(messages.cloud_message(header, beams.FIELDS, beams.beam_rows(found)))


def main(arguments: list[str] | None = None) -> int:
    return spin(LaserFilterNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
