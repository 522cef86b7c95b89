"""One passage through a door, state by state. The coordinator steps it, and guards it."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.doorway import LEAST_GAP
from estimator_nodes.manipulation.handle import unlatch
from estimator_nodes.manipulation.motions import Abort, Motions, Steps
from estimator_nodes.manipulation.passages import Task
from estimator_nodes.manipulation.planning import Plan, Planner
from estimator_nodes.manipulation.script import (
    ACROSS,
    ALONG,
    ANGLE,
    HANDLE,
    HEIGHT,
    HIGH,
    LOW,
    SECONDS,
    STAGE,
    YAW,
    Stage,
    Y,
    steps_of,
)
from estimator_nodes.navigation.controller.go_to_pose import approach, rotate
from estimator_nodes.navigation.handover import Outcome, Sector
from estimator_nodes.safety.velocity import STOP, Velocity

_STATES = {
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
_MOST_LEAD = 0.2  # rad by which the tool may be sent beyond the leaf, which bounds its force
_BASE_LAG, _TURN_LAG, _TOOL_LAG = 0.04, 0.12, 0.03  # m, rad and m from which the plan waits for them
_BASE_DELAY = 0.25  # s from a command to the motion
_LOOKAHEAD, _TURNING = 0.4, 0.4  # m to the point that the base steers for; share of its yaw's error that it turns for
_GIVING, _MAX_GIVEN = 0.05, 0.04  # m/s and m by which the tool's path on the leaf moves away from a force
_EASING = 0.5  # share of the force limit from which it does
_SPEEDING_UP = 0.7  # of the pace, each second
_SLOWING_DOWN, _MIN_PACE = 1.0, 0.15  # s of the plan in which a pulled leaf is slowed to this pace, before it is let go
_BLENDING = 2.0  # s in which the arm goes over from where it is to where the plan and the estimate have it
_RESTING = 0.5  # s after which the feedback of an arm that has moved reads as at rest
_RATE_SECONDS = 0.2  # over which the leaf's rate is averaged
_YIELD_LAG = 0.015  # m by which the tool may have given way, before the plan slows down
_PLANS, _MOVED = 3, 0.08  # at most, if the leaf moves meanwhile; by this many rad
_SPARE = 0.04  # m beyond its clearance that the navigator gets, if it is to drive through


class Opening(Motions):
    outcome = Outcome.PASSED
    plan: Plan | None = None  # while one is being followed

    @property
    def holds_the_leaf(self) -> bool:
        """A closer would then swing the leaf into the base or the arm, if the arm let go or folded."""
        if self.plan is None or self.row is None:
            return False
        if self.row[STAGE] >= Stage.THROUGH:
            return True
        return self.plan.task.pulls and self.row[STAGE] == Stage.PUSH and self.angle > self.row[ANGLE] - 2 * _MOST_LEAD

    @property
    def swept(self) -> Sector:
        if self.plan is None:
            return Sector()
        return self.way.swept(max(self.plan.task.angle - 2 * _MOST_LEAD, 0.0), self.angle)

    def strangers(self) -> int:
        """Points in the way of base, arm or leaf."""
        base, angle, ahead = self.base, self.angle, np.empty((0, 2))
        low, high = (angle, angle) if self.row is None else (min(angle, self.row[LOW]), max(angle, self.row[HIGH]))
        if self.plan is not None and self.row is not None and self.row[STAGE] >= Stage.PUSH:
            ahead = self.plan.rows[(self._times >= self._time) & (self._times < self._time + 3), : Y + 1][::3]
        elif self.is_approaching:
            ahead = base.apply(np.array([[0.15, 0.0]]))
        return self.way.strangers(self.way.own_points(self.senses.points), base, ahead, (low - 0.1, high + 0.1))

    def run(self, towards: tuple[float, float], look_only: bool) -> Steps[None]:
        way, self.is_looking, self.is_approaching = self.way, False, False
        if not self.holds_the_leaf:
            yield from self.withdraw()
            crosses = way.own(Pose(*towards)).y * self.base.y < 0  # a route may use only part of a door's edge
            if not crosses or not (plan := (yield from self._come_up(look_only))):
                self.outcome = Outcome.OPEN
                return
            yield from self._begin(plan)
        assert self.plan is not None
        yield from self._follow_plan(self.plan, self._times[-1])
        widest, self.plan, self.row = self.plan.rows[-1, HIGH], None, None
        yield from self.swing_to("stowing the arm", self.arm.stow, (0.0, widest))

    def withdraw(self) -> Steps[None]:
        """An opening cannot go on from a tool that has begun to leave."""
        self.plan = None
        yield from super().withdraw()

    def _come_up(self, look_only: bool) -> Steps[Plan | None]:
        """To where a plan begins. There is none for a door that is open."""
        for _ in range(_PLANS):
            yield from self._look()
            if self.way.is_open(self.angle, self.parameters.base.clearance + _SPARE):
                return None
            plan = yield from self._make_plan(look_only)
            yield from self.drive_to(Pose(*plan.rows[0, : YAW + 1].tolist()))
            yield from self._wait_for_precision(plan.task)
            if self.seen_angle is None or abs(self.angle - plan.task.angle) < _MOVED:
                return plan
        raise Abort("the leaf keeps moving.")

    def _look(self) -> Steps[None]:
        """Until the leaf has been in view, and still, for a second. What stood all that time is planned round."""
        way, steady, before, first = self.way, 0.0, math.inf, self.senses.points
        self.is_looking = True
        for _ in self.until("looking at the door", 20, lambda: steady > 1, "the laser does not see the leaf at rest."):
            steady += self.seconds
            if self.seen_angle is None or abs(self.angle - before) > 0.02 + 2 * self.senses.doors[way.door.name][1]:
                steady, before, first = 0.0, self.angle, self.senses.points
            yield STOP
        self.is_looking = False
        way.set_posts(way.standing(way.own_points(first), way.own_points(self.senses.points), self.angle))

    def _make_plan(self, look_only: bool) -> Steps[Plan]:
        way, parameters = self.way, self.parameters
        hook = 0.0 if self.arm.hook is None else float(np.linalg.norm(self.arm.hook))
        speeds = (parameters.speed, parameters.closing_rate)
        task = Task(way, self.base.y > 0, self.angle, hook, parameters.handle_travel, *speeds)
        for problem, text in (
            (way.door.model.slide, "it slides, and the arm opens only hinged doors."),
            (task.pulls and task.by_handle and not hook, "it opens towards the robot, and the tool has no hook."),
            (not way.is_open(way.widest, LEAST_GAP), "it is too narrow, or does not open far enough."),
            (task.pulls and not parameters.base.max_reverse_speed, "it opens towards a robot that must not reverse."),
            (look_only, "it is still shut."),
        ):
            if problem:
                raise Abort(text, Outcome.REFUSED)
        self._calibrate()
        planner = Planner(self.arm, self.reach, self.collisions, task, self.base)
        plan = yield from self.think("planning the way through", planner.search())
        if isinstance(plan, str):
            raise Abort(f"no way through was found: {plan}.", Outcome.REFUSED)
        return plan

    def _calibrate(self) -> None:
        if implausible := self.control.estimator.calibrate(self.control.now):
            raise Abort(implausible, Outcome.REFUSED)

    def _wait_for_precision(self, task: Task) -> Steps[None]:
        steady, most = 0.0, self.parameters.most_sigma * (1 if task.by_handle else 3)
        why = "the pose at the door does not get precise enough. Check the door's place in the doors file."
        for _ in self.until("waiting for a precise pose", 10, lambda: steady > 0.7, why):
            steady = (steady + self.seconds) * (self.senses.sigma <= most)
            yield STOP

    def _begin(self, plan: Plan) -> Steps[None]:
        """Up to where the plan goes on by itself. From close by, the leaf's angle is known better than it was."""
        rows, base = plan.rows.copy(), self.base
        task = plan.task._replace(angle=plan.task.angle if self.seen_angle is None else self.angle)
        early = rows[:, STAGE] <= Stage.RELEASE
        rows[np.ix_(early, np.array([ANGLE, LOW, HIGH]))] += task.angle - plan.task.angle
        first = rows[:1].copy()
        first[0, : YAW + 1] = base
        posture = self.reach.follow(self.way.scene, steps_of(first, self.way), plan.joints[0], 20, plan.joints[:1])[0][
            0
        ]
        turns = self.joints + self.arm.way(self.joints, posture) - posture  # whole ones, of continuous joints
        yield from self.swing_to("unfolding the arm", posture, (task.angle, task.angle))
        for waited in self.until(self.state, math.inf, lambda: False):
            if waited > _RESTING:
                break
            yield STOP
        self._calibrate()  # again, since a folded arm may be too well balanced to show the unit
        self.plan, self._time, self._times = Plan(task, rows, plan.joints + turns), 0.0, np.cumsum(rows[:, SECONDS])
        self.row, reached = first[0], np.flatnonzero(rows[:, STAGE] == Stage.REACH)[-1]
        yield from self.glide(_STATES[Stage.REACH], {ACROSS: rows[reached, ACROSS]})
        self._time = self._times[reached]
        if task.by_handle:
            felt = np.flatnonzero(rows[:, STAGE] == Stage.FEEL)[-1]
            height = yield from unlatch(self, task)
            offset = self.row[[ALONG, ACROSS, HEIGHT]] - rows[felt, [ALONG, ACROSS, HEIGHT]]
            rows[:, [ALONG, ACROSS, HEIGHT]] += rows[:, [HANDLE]] * (*offset[:2], height - self.way.handle_height)
            rows[felt, HEIGHT], self._time = self.row[HEIGHT], self._times[felt]

    def _follow_plan(self, plan: Plan, end: float) -> Steps[None]:
        """The plan's clock waits for base, arm and leaf. The arm works from where the base really is."""
        table, racing = np.c_[plan.rows, plan.joints], plan.rows[:, STAGE] == Stage.ROUND
        lets_go_at = self._times[np.argmax(racing) - 1] if racing.any() else math.inf
        short = stuck = rate = self.pace = 0.0
        given, angle = np.zeros(2), self.angle
        assert self.row is not None
        base_jump = np.array(
            self.way.own(self.senses.motion.pose_after(0.0)).step_to(Pose(*self.row[: YAW + 1].tolist()))
        )
        posture_jump = self.joints - self._at(table, self._time)[STAGE + 1 :]
        for _ in self.until(self.state, 20 * end + 20, lambda: self._time >= end, "getting through took too long."):
            row, later = self._at(table, self._time), self._at(table, self._time + _BASE_DELAY)
            stage, self.state = Stage(row[STAGE]), _STATES[Stage(row[STAGE])]
            there = Pose(*row[: YAW + 1].tolist())
            off = self.way.own(self.senses.motion.pose_after(0.0)).step_to(there)
            x, _, turn = np.divide(there.step_to(Pose(*later[: YAW + 1].tolist())), _BASE_DELAY)
            lead = 0.0 if self.seen_angle is None else row[LOW] - self.angle
            rate, angle = rate + (self.angle - angle - rate * self.seconds) / _RATE_SECONDS, self.angle
            if stage in (Stage.ROUND, Stage.CATCH):
                self._check_race(plan, stage, lead)
                self.pace = 1.0
            else:
                lags = {
                    "the base does not get on.": max(
                        off.x * np.sign(x) / _BASE_LAG, off.yaw * np.sign(turn) / _TURN_LAG
                    )
                }
                if stage < Stage.LET_GO:
                    blocked = (
                        "the leaf does not follow the hook." if stage == Stage.PULL else "something blocks the leaf."
                    )
                    lags[blocked] = max(2 * lead / _MOST_LEAD, self.control.yielded / _YIELD_LAG)
                    lags["the arm cannot follow the leaf."] = short / _TOOL_LAG
                pace = float(np.clip(2 - max(lags.values()), 0, 1))
                stuck = (stuck + self.seconds) * (pace < 0.1)
                if stuck > 2:
                    raise Abort(max(lags, key=lags.__getitem__))
                if stage < Stage.LET_GO:
                    pace = min(pace, self._approach_pace(row, later, rate), self.pace + _SPEEDING_UP * self.seconds)
                    pace = min(pace, max(1 - self.control.load, 0.0) / (1 - _EASING))
                    given = self._feel(row, given)
                if stage == Stage.PULL:
                    pace = min(pace, _MIN_PACE + (lets_go_at - self._time) / _SLOWING_DOWN)
                self.pace = pace
            self._time = min(end, self._time + self.pace * self.seconds)
            row = self._at(table, self._time)
            row[[ALONG, ACROSS]] += given
            row[LOW] += min(given[1], 0.0) / self.way.width * (stage >= Stage.LET_GO)
            base_jump, posture_jump = (jump * (1 - self.seconds / _BLENDING) for jump in (base_jump, posture_jump))
            base = self.way.own(self.senses.motion.pose_after(self.arm_delay)) @ Pose(*base_jump.tolist())
            short = self.aim(row[: STAGE + 1], base, row[STAGE + 1 :] + posture_jump)
            yield self._steer(off, Velocity(x, 0.0, turn), self.pace) if abs(x) + abs(turn) > 1e-6 else STOP

    def _check_race(self, plan: Plan, stage: Stage, lead: float) -> None:
        caught = plan.rows[plan.rows[:, STAGE] == Stage.CATCH][-1, ANGLE]
        is_past = self.angle + 2 * self.senses.doors[self.way.door.name][1] < caught  # as after a pause
        if lead > _MOST_LEAD or (is_past and stage == Stage.ROUND):
            raise Abort("the leaf has shut before the tool was round it. Check closing_rate.")

    def _feel(self, row: Floats, given: Floats) -> Floats:
        """The path's offset along and across the leaf. A force says that the true arc, or its stop, is elsewhere."""
        c, s = math.cos(row[ANGLE]), math.sin(row[ANGLE])
        axes = np.array([self.in_base_frame(np.array(axis)) for axis in ((c, s, 0.0), (-s, c, 0.0))])
        strain = axes @ self.control.force / (_EASING * self.parameters.arm.force_limit)
        excess = np.clip(strain - np.clip(strain, -1, 1), -1, 1)
        return np.clip(given + _GIVING * excess * self.seconds, -_MAX_GIVEN, _MAX_GIVEN)

    def _steer(self, off: Pose, planned: Velocity, pace: float) -> Velocity:
        """The plan's own velocity, corrected by the navigator's pose regulator. `off` leads to the planned pose."""
        limits, sign = self.parameters.base, math.copysign(1.0, planned.x)
        if abs(planned.x) > 0.01:  # to reverse is to drive ahead, turned half round
            ahead = Pose(sign * off.x, sign * off.y, off.yaw) @ Pose(_LOOKAHEAD)
            speed = float(np.clip(sign * (pace * planned.x + off.x), 0.0, self.parameters.speed))
            regulated = approach(ahead, limits, speed)
        else:
            regulated = rotate(_TURNING * off.yaw, limits)
        return self.guarded(Velocity(sign * regulated.x, 0.0, regulated.turn + pace * planned.turn))

    def _approach_pace(self, row: Floats, later: Floats, leaf_rate: float) -> float:
        """The share of the plan's speed at which the tool may move the leaf, which could be blocked at any moment.

        A leaf that is closing brings a speed of its own.
        """
        normal = np.array([-math.sin(row[ANGLE]), math.cos(row[ANGLE]), 0.0])
        speed = abs((later[ANGLE] - row[ANGLE]) * row[ALONG] + later[ACROSS] - row[ACROSS]) / _BASE_DELAY
        allowed = self.approach_speed(normal)
        return max(allowed + min(leaf_rate, 0.0) * row[ALONG], _MIN_PACE * allowed) / max(speed, 1e-6)

    def _at(self, table: Floats, time: float) -> Floats:
        later = int(np.clip(np.searchsorted(self._times, time, "right"), 1, len(table) - 1))
        share = min(1.0, (time - self._times[later - 1]) / table[later, SECONDS])
        row = table[later - 1] + share * (table[later] - table[later - 1])
        row[STAGE] = table[later, STAGE]
        return row
