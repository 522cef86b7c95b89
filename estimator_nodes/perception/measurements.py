"""From sensor messages to measurements, for live and recorded messages alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from estimator_nodes.perception.feed import Measurement
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.sonar import Echo

# By the name of the type in sensor_msgs.
READERS: dict[str, Callable[[Any], Measurement]] = {"LaserScan": Scan.from_message, "Range": Echo.from_message}
