"""Following a plan with base and arm, at a pace that the leaf, the force and the slower of the two allow."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.motions import Abort, Motions, Steps
from estimator_nodes.manipulation.planning import Plan
from estimator_nodes.manipulation.script import ACROSS, ALONG, ANGLE, LOW, SECONDS, STAGE, YAW, Stage
from estimator_nodes.navigation.controller.go_to_pose import approach, rotate
from estimator_nodes.safety.velocity import STOP, Velocity

STATES = {
    Stage.REACH: "reaching for the door",
    Stage.RELEASE: "letting the handle rise",
    Stage.PULL: "pulling the door",
    Stage.ROUND: "reaching round the leaf",
    Stage.CATCH: "reaching round the leaf",
    Stage.PUSH: "pushing the door",
    Stage.THROUGH: "holding the door and driving through",
    Stage.LET_GO: "letting go of the leaf",
    Stage.LEAVE: "driving clear of the door",
}
MAX_LEAD = 0.2  # rad by which the plan may be ahead of the leaf
_BASE_LAG, _TURN_LAG, _TOOL_LAG = 0.04, 0.12, 0.03  # m, rad and m from which the plan waits for them
_YIELD_LAG = 0.015  # m by which the tool may have given way, before the plan slows down
_YIELDING, _YIELDING_SHARE = 0.001, 0.3  # m given way, from which this share of the approach speed is left
_PREVIEW = 0.25  # s of the plan over which its velocities are taken
_LOOKAHEAD, _TURNING = 0.4, 0.4  # m to the point that the base steers for; share of its yaw's error that it turns for
_GIVING, _MAX_GIVEN = 0.05, 0.04  # m/s and m by which the tool's path on the leaf moves away from a force
_EASING = 0.5  # share of the force limit from which it does, and from which the plan slows down
_SPEEDING_UP = 0.7  # of the pace, each second
_SLOWING_DOWN, _MIN_PACE = 1.0, 0.15  # s of the plan in which a pulled leaf is slowed to this pace, before it is let go
_BLENDING = 2.0  # s in which the arm goes over from where it is to where the plan and the estimate have it
_MAKING_UP, _LIGHT_LOAD = 0.01, 0.3  # m/s at which it moves after a leaf that sags, while the load is under this
_RATE_SECONDS = 0.2  # over which the leaf's rate is averaged


class PlanFollower(Motions):
    """`times` are those of the plan's rows, and `time` is how far it has got."""

    times: Floats
    time: float

    def follow_plan(self, plan: Plan) -> Steps[None]:
        """The plan's clock waits for base, arm and leaf. The arm works from where the base really is."""
        assert self.row is not None
        table, racing, end = np.c_[plan.rows, plan.joints], plan.rows[:, STAGE] == Stage.ROUND, self.times[-1]
        pull_ends = self.times[np.argmax(racing) - 1] if racing.any() else math.inf
        short = stuck = rate = self.pace = 0.0
        given, angle = np.zeros(2), self.angle
        base_jump = np.array(self._base_after(0.0).step_to(_base_of(self.row)))
        posture_jump = self.joints - self._at(table, self.time)[STAGE + 1 :]
        for _ in self.until(self.state, 20 * end + 20, lambda: self.time >= end, "getting through took too long."):
            row, later = self._at(table, self.time), self._at(table, self.time + _PREVIEW)
            stage, self.state = Stage(row[STAGE]), STATES[Stage(row[STAGE])]
            off = self._base_after(0.0).step_to(_base_of(row))
            x, _, turn = np.divide(_base_of(row).step_to(_base_of(later)), _PREVIEW)
            planned, lead = Velocity(x, 0.0, turn), 0.0 if self.seen_angle is None else row[LOW] - self.angle
            rate, angle = rate + (self.angle - angle - rate * self.seconds) / _RATE_SECONDS, self.angle
            if stage in (Stage.ROUND, Stage.CATCH):
                self._check_race(plan, stage, lead)
                pace = 1.0
            else:
                lag, why = self._worst_lag(stage, off, planned, lead, short)
                pace = float(np.clip(2 - lag, 0, 1))
                if (stuck := (stuck + self.seconds) * (pace < 0.1)) > 2:
                    raise Abort(why)
                if stage < Stage.LET_GO:
                    pace, given = min(pace, self._contact_pace(row, later, rate)), self._feel(row, given)
                if stage == Stage.THROUGH and later[ANGLE] == row[ANGLE] and self.control.load < _LIGHT_LOAD:
                    given[1] += np.clip(lead * row[ALONG], 0.0, _MAKING_UP) * self.seconds
                if stage == Stage.PULL:
                    pace = min(pace, _MIN_PACE + (pull_ends - self.time) / _SLOWING_DOWN)
            self.pace, self.time = pace, min(end, self.time + pace * self.seconds)
            row = self._at(table, self.time)
            row[[ALONG, ACROSS]] += given
            row[LOW] += min(given[1], 0.0) / self.way.width * (stage >= Stage.LET_GO)
            base_jump, posture_jump = (jump * (1 - self.seconds / _BLENDING) for jump in (base_jump, posture_jump))
            base = self._base_after(self.arm_delay) @ Pose(*base_jump.tolist())
            short = self.aim(row[: STAGE + 1], base, row[STAGE + 1 :] + posture_jump)
            yield self._steer(off, planned) if abs(x) + abs(turn) > 1e-6 else STOP

    @property
    def _is_yielding(self) -> bool:
        """The force has then been high, and would be again as soon as the tool went on."""
        return self.control.yielded > _YIELDING

    def _base_after(self, seconds: float) -> Pose:
        return self.way.own(self.senses.motion.pose_after(seconds))

    def _worst_lag(self, stage: Stage, off: Pose, planned: Velocity, lead: float, short: float) -> tuple[float, str]:
        """From 1 the plan slows down, and at 2 it stands. Also what to say if it stays there."""
        base = max(off.x * np.sign(planned.x) / _BASE_LAG, off.yaw * np.sign(planned.turn) / _TURN_LAG)
        lags = [(base, "the base does not get on.")]
        if stage < Stage.LET_GO:
            blocked = "the leaf does not follow the hook." if stage == Stage.PULL else "something blocks the leaf."
            max_lead = MAX_LEAD / 2 if self._is_yielding else MAX_LEAD
            lags.append((max(2 * lead / max_lead, self.control.yielded / _YIELD_LAG), blocked))
            lags.append((short / _TOOL_LAG, "the arm cannot follow the leaf."))
        return max(lags)

    def _contact_pace(self, row: Floats, later: Floats, leaf_rate: float) -> float:
        """The tool moves the leaf at the approach speed at most, since that could be blocked at any moment.

        A leaf that is closing brings a speed of its own.
        """
        normal = np.array([-math.sin(row[ANGLE]), math.cos(row[ANGLE]), 0.0])
        speed = abs((later[ANGLE] - row[ANGLE]) * row[ALONG] + later[ACROSS] - row[ACROSS]) / _PREVIEW
        allowed = self.approach_speed(normal) * (_YIELDING_SHARE if self._is_yielding else 1.0)
        by_speed = max(allowed + min(leaf_rate, 0.0) * row[ALONG], _MIN_PACE * allowed) / max(speed, 1e-6)
        by_load = max(1 - self.control.load, 0.0) / (1 - _EASING)
        return min(by_speed, by_load, self.pace + _SPEEDING_UP * self.seconds)

    def _check_race(self, plan: Plan, stage: Stage, lead: float) -> None:
        caught = plan.rows[plan.rows[:, STAGE] == Stage.CATCH][-1, ANGLE]
        is_past = self.angle + 2 * self.senses.doors[self.way.door.name][1] < caught  # as after a pause
        if lead > MAX_LEAD or (is_past and stage == Stage.ROUND):
            raise Abort("the leaf has shut before the tool was round it. Check closing_rate.")

    def _feel(self, row: Floats, given: Floats) -> Floats:
        """The path's offset along and across the leaf. A force says that the true arc, or its stop, is elsewhere."""
        c, s = math.cos(row[ANGLE]), math.sin(row[ANGLE])
        axes = np.array([self.in_base_frame(np.array(axis)) for axis in ((c, s, 0.0), (-s, c, 0.0))])
        strain = axes @ self.control.force / (_EASING * self.parameters.arm.force_limit)
        excess = np.clip(strain - np.clip(strain, -1, 1), -1, 1)
        return np.clip(given + _GIVING * excess * self.seconds, -_MAX_GIVEN, _MAX_GIVEN)

    def _steer(self, off: Pose, planned: Velocity) -> Velocity:
        """The plan's own velocity, corrected by the navigator's pose regulator. `off` leads to the planned pose."""
        limits, sign = self.parameters.base, math.copysign(1.0, planned.x)
        if abs(planned.x) > 0.01:  # to reverse is to drive ahead, turned half round
            ahead = Pose(sign * off.x, sign * off.y, off.yaw) @ Pose(_LOOKAHEAD)
            speed = float(np.clip(sign * (self.pace * planned.x + off.x), 0.0, self.parameters.speed))
            regulated = approach(ahead, limits, speed)
        else:
            regulated = rotate(_TURNING * off.yaw, limits)
        return self.guarded(Velocity(sign * regulated.x, 0.0, regulated.turn + self.pace * planned.turn))

    def _at(self, table: Floats, time: float) -> Floats:
        later = int(np.clip(np.searchsorted(self.times, time, "right"), 1, len(table) - 1))
        share = min(1.0, (time - self.times[later - 1]) / table[later, SECONDS])
        row = table[later - 1] + share * (table[later] - table[later - 1])
        row[STAGE] = table[later, STAGE]
        return row


def _base_of(row: Floats) -> Pose:
    return Pose(*row[: YAW + 1].tolist())
