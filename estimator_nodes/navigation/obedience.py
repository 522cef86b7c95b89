"""Whether the base does as it is told, by its own odometry."""

from __future__ import annotations

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.motion import STOP, Velocity

_TOLD = (0.6, 1.5)  # m and rad of commands that are judged at a time
_LEAST_SHARE = 0.25
_REST = 3.0  # s before it is tried again


class Obedience:
    """`problem` stays until the base is seen to follow. `is_reversed` means that it went the other way."""

    def __init__(self) -> None:
        self.problem, self.is_reversed, self._rest = "", False, 0.0
        self._last: Pose | None = None
        self._told, self._done = [0.0, 0.0], [0.0, 0.0]

    @property
    def rests(self) -> bool:
        return self._rest > 0

    def watch(self, command: Velocity, seconds: float, odom_from_base: Pose, lag: float) -> None:
        """`command` has held for the last `seconds`. The wheels may trail it by `lag`."""
        step, self._last = (self._last or odom_from_base).step_to(odom_from_base), odom_from_base
        self._rest -= seconds
        if command == STOP:
            return
        speeds = (command.speed, abs(command.turn))
        along = (step.x * command.x + step.y * command.y, step.yaw * command.turn)
        for k, (verb, unit) in enumerate((("drive", "m"), ("turn", "rad"))):
            if speeds[k] < (0.02, 0.3)[k]:
                continue
            self._told[k] += speeds[k] * seconds
            self._done[k] += along[k] / speeds[k]
            told, done = self._told[k], self._done[k]
            if done > _LEAST_SHARE * _TOLD[k]:
                self.problem, self._told[k], self._done[k] = "", 0.0, 0.0
            elif told > _TOLD[k] + speeds[k] * lag:
                self.problem = (
                    f"the base does not follow its commands: told to {verb} {told:.1f} {unit}, it did {done:.1f}. "
                    "Check its motors, brakes and bumpers, and whatever else publishes to it."
                )
                self.is_reversed, self._rest = done < -0.5 * told, _REST
                self._told, self._done = [0.0, 0.0], [0.0, 0.0]
