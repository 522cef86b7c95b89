"""A passage as rows: where base, tool and leaf are from moment to moment, in the frame of the door's model."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation import reach
from estimator_nodes.manipulation.doorway import Doorway

# The base's pose. The fingertip in the frame of a leaf at ANGLE. TURN is the finger's yaw, clockwise from pointing at
# the face that is pulled. The real leaf lies between LOW and HIGH. HANDLE is the share by which the row moves with the
# handle, once that has been felt. SECONDS is the time since the row before.
X, Y, YAW, ANGLE, ALONG, ACROSS, HEIGHT, TURN, LOW, HIGH, HANDLE, SECONDS, STAGE = range(13)
FINGER_SPEED, LEAF_RATE, TURN_RATE = 0.2, 0.3, 0.5  # m/s, rad/s and rad/s
_STRIDES = np.array([0.07, 0.07, 0.15, 0.07, 0.05, 0.04, 0.05, 0.2])  # the most between two rows, from X to TURN
_STARTING = 0.15  # s that a leaf which is let go loses in gathering speed


class Stage(IntEnum):
    REACH, FEEL, RELEASE, PULL, ROUND, CATCH, PUSH, THROUGH, LET_GO, LEAVE = range(10)


class Script:
    """Rows are added at the end. The leaf is taken to be at the tool, until `let_go` says that it is not."""

    def __init__(self, first: list[float], handle: float, base_speed: float) -> None:
        """`first` runs from X to TURN."""
        self._parts = [np.array([[*first, first[ANGLE], first[ANGLE], handle, 0.0, Stage.REACH]])]
        self._base_speed = base_speed

    @property
    def last(self) -> Floats:
        return self._parts[-1][-1]

    def rows(self) -> Floats:
        self._parts = [np.vstack(self._parts)]
        return self._parts[0]

    def go(self, stage: Stage, changes: dict[int, float], speed: float = FINGER_SPEED) -> None:
        """In a straight line through the columns."""
        start, end = self.last, self.last.copy()
        end[list(changes)] = list(changes.values())
        count = max(1, math.ceil(np.max(np.abs(end - start)[: TURN + 1] / _STRIDES)))
        self.add(stage, start + (end - start) * (np.arange(1, count + 1)[:, None] / count), speed)

    def add(self, stage: Stage, rows: Floats, speed: float = FINGER_SPEED) -> None:
        """Each row takes as long as its slowest part. `speed` is the tool's, on the leaf."""
        moves = np.abs(np.diff(np.vstack([self.last, rows]), axis=0))
        driving = np.maximum(np.hypot(moves[:, X], moves[:, Y]) / self._base_speed, moves[:, YAW] / TURN_RATE)
        if stage in (Stage.ROUND, Stage.CATCH):
            moves[:, ACROSS] += moves[:, ANGLE] * rows[:, ALONG]
        else:
            driving = np.maximum(driving, moves[:, ANGLE] / LEAF_RATE)
        sliding = np.linalg.norm(moves[:, ALONG : HEIGHT + 1], axis=1) / speed
        rows[:, SECONDS], rows[:, STAGE] = np.maximum(np.maximum(driving, sliding), 0.02), stage
        rows[:, LOW], rows[:, HIGH] = rows[:, ANGLE], np.maximum(rows[:, ANGLE], self.last[HIGH])
        self._parts.append(rows)

    def let_go(self, first: Stage, closing_rate: float) -> None:
        """From this stage to the end so far nothing holds the leaf. It may stay, or a closer may shut it."""
        rows = self.rows()
        start = int(np.argmax(rows[:, STAGE] >= first))
        seconds = np.maximum(np.cumsum(rows[start:, SECONDS]) - _STARTING, 0)
        rows[start:, LOW] = np.maximum(rows[start - 1, ANGLE] - closing_rate * seconds, 0)


def fingertips(rows: Floats) -> Floats:
    c, s = np.cos(rows[:, ANGLE]), np.sin(rows[:, ANGLE])
    return np.stack([c * rows[:, ALONG] - s * rows[:, ACROSS], s * rows[:, ALONG] + c * rows[:, ACROSS]], axis=1)


def steps_of(rows: Floats, way: Doorway, doubt: float = 0.01) -> Floats:
    """As `Reach` takes them. The finger's direction counts most at the handle, and hardly once it has let go.

    `doubt` is by how much the handle may be further from the leaf's edge than these rows have it.
    """
    steps, side, is_free = np.empty((len(rows), reach.COLUMNS)), way.side, rows[:, STAGE] >= Stage.LET_GO
    steps[:, reach.BASE] = rows[:, : YAW + 1] * (1, side, side)
    steps[:, 3:5], steps[:, 5] = fingertips(rows) * (1, side), rows[:, HEIGHT]
    steps[:, reach.YAW] = side * (rows[:, ANGLE] - math.pi / 2 - rows[:, TURN])
    steps[:, reach.YAW_WEIGHT] = np.where(is_free, 0.01, 0.04 + 0.02 * rows[:, HANDLE])
    steps[:, reach.LEVEL_WEIGHT] = np.where(is_free, 0.01, 0.04 + 0.16 * rows[:, HANDLE])
    steps[:, reach.LEAF], steps[:, reach.AT_HANDLE] = side * rows[:, LOW : HIGH + 1], doubt * rows[:, HANDLE]
    steps[:, reach.GOAL_WEIGHT] = np.where(is_free, 0.4, 3.0)
    return steps
