"""Dead-band compensation: motors that do not start below some speed would leave the robot just short of its goal."""

from __future__ import annotations

import math

from estimator_nodes.safety.velocity import STOP, Velocity

_MAX_SPEED, _MAX_TURN = 0.1, 0.35  # m/s and rad/s; a base that ignores more has stalled
_RISE = 1.5  # s in which the estimate grows from nothing to that
_IDLE = 0.02  # share of those, below which a command is not meant to move the base
_STILL = 0.1  # share of a command, below which the base does not move
_MEASURING = 0.4  # s until odometry shows a motion


class DeadBand:
    """An integrator for each axis. `slowest` grows while the base ignores a command that is meant to move it."""

    def __init__(self) -> None:
        self.slowest, self._ignored_for = STOP, [0.0, 0.0]

    def learn(self, command: Velocity, shown: Velocity, seconds: float, reaction_time: float) -> None:
        least = [self.slowest.x, self.slowest.turn]
        pairs = ((command.speed, shown.speed, _MAX_SPEED), (abs(command.turn), abs(shown.turn), _MAX_TURN))
        for axis, (told, done, most) in enumerate(pairs):
            is_ignored = _IDLE * most < told <= most and done < _STILL * told and shown.speed < _MAX_SPEED
            self._ignored_for[axis] = (self._ignored_for[axis] + seconds) * is_ignored
            if self._ignored_for[axis] > reaction_time + _MEASURING:
                least[axis] = min(max(least[axis], told) + most * seconds / _RISE, most)
        self.slowest = Velocity(least[0], 0.0, least[1])

    def after_stall(self) -> None:
        """A base that ignores even the largest estimate has no dead band, but a fault."""
        speed, _, turn = self.slowest
        self.slowest = Velocity(speed * (speed < _MAX_SPEED), 0.0, turn * (turn < _MAX_TURN))

    def compensate(self, wanted: Velocity) -> Velocity:
        """Raises a slow motion to one that the base does. While one axis is fast, the other is left alone."""
        x, y, turn = wanted
        if _IDLE * _MAX_SPEED < wanted.speed < self.slowest.x and abs(turn) < _MAX_TURN:
            x, y, _ = wanted.scaled(self.slowest.x / wanted.speed)
        if _IDLE * _MAX_TURN < abs(turn) < self.slowest.turn and wanted.speed <= _MAX_SPEED:
            turn = math.copysign(self.slowest.turn, turn)
        return Velocity(x, y, turn)
