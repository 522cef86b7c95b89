"""Sonar rings. ROS sends one sensor_msgs/Range for each transducer, and a filter wants the whole ring at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.feed import Placed, stamp_seconds
from estimator_nodes.perception.points import Cloud, Points, sensor_number

_RING = "the sonar ring"
_SIGMA = 0.03  # m
_OLDEST = 1.0  # s; an older reading is left out of a ring


@dataclass(frozen=True)
class Echo:
    """The nearest thing within a cone along the frame's x axis."""

    stamp: float
    frame: str
    range: float
    cone: float
    range_min: float = 0.0
    range_max: float = math.inf
    sweep: float = 0.0

    @staticmethod
    def from_message(message: Any) -> Echo:
        stamp, frame = stamp_seconds(message.header.stamp), frame_name(message.header.frame_id)
        return Echo(stamp, frame, message.range, message.field_of_view, message.min_range, message.max_range)

    @property
    def is_valid(self) -> bool:
        return self.range_min <= self.range < self.range_max and self.range > 0 and 0 <= self.cone < math.pi


class Ring:
    """Gathers echoes. A ring is complete when a transducer is heard for the second time."""

    def __init__(self) -> None:
        self._echoes: dict[str, tuple[Echo, Placed]] = {}

    def add(self, echo: Echo, placed: Placed) -> Placed | None:
        """Returns the ring that this echo closes, as seen from where the robot is now."""
        earlier = list(self._echoes.values()) if echo.frame in self._echoes else []
        if earlier:
            self._echoes.clear()
        self._echoes[echo.frame] = (echo, placed)
        if not earlier:
            return None
        base_from_odom = placed.odom_from_base.inverse()
        valid = [(old, then) for old, then in earlier if old.is_valid and abs(echo.stamp - old.stamp) < _OLDEST]
        rows = np.zeros((len(valid), 4))
        for row, (old, then) in zip(rows, valid, strict=True):
            end = (then.base_from_sensor @ Transform(x=old.range)).planar()
            row[:2] = (base_from_odom @ then.odom_from_base @ end)[:2]
        rows = rows[np.argsort(np.arctan2(rows[:, 1], rows[:, 0]))]
        points = Points(
            rows, (0.0, 0.0), _SIGMA, max((old.cone for old, _ in valid), default=0.0), sensor_number(_RING)
        )
        return Placed(Cloud(echo.stamp, _RING, points), placed.odom_from_base, Transform())
