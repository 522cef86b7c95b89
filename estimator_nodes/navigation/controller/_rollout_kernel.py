# cython: infer_types=True
"""Rollouts: each plan is played through with the control law that would drive it, and the base's limits.

The structs name the columns of the arrays in plans.py, rollouts.py and the local planner.
"""

import cython
from cython.cimports.estimator_nodes.navigation.costmap._cost_kernel import CostField
from cython.cimports.libc.math import atan2, cos, fabs, floor, sin, sqrt

_TAU = cython.declare(cython.double, 6.283185307179586)
_SPACING = cython.declare(cython.double, 0.1)  # m between waypoints
_LOOKAHEAD = cython.declare(cython.double, 0.22)  # m at rest
_LOOKAHEAD_TIME = cython.declare(cython.double, 0.45)  # s
_ASKEW = cython.declare(cython.double, 0.85)  # rad off its bearing from which the base only turns
_THERE = cython.declare(cython.double, 0.04)  # m from a via point
D = cython.typedef(cython.double)
State = cython.struct(x=D, y=D, yaw=D, vx=D, vy=D, turn=D)
Plan = cython.struct(begin=D, until=D, via_x=D, via_y=D, via_speed=D, pace=D, lookahead=D)
Waypoint = cython.struct(x=D, y=D, heading=D, speed=D, cost=D, slack=D)
Sample = cython.struct(x=D, y=D, vx=D, vy=D, slack=D, path_slack=D, traffic=D, to_go=D, impact=D)
Limits = cython.struct(
    speed=D,
    reverse=D,
    turn=D,
    acceleration=D,
    deceleration=D,
    turn_acceleration=D,
    creep=D,
    seconds_off=D,
    sideways=D,
    reaction_time=D,
    hidden_person_speed=D,
    blind_creep=D,
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _move(at: cython.pointer(State), seconds: cython.double) -> cython.void:
    c, s = cos(at.yaw + at.turn * seconds / 2), sin(at.yaw + at.turn * seconds / 2)
    at.x += (c * at.vx - s * at.vy) * seconds
    at.y += (s * at.vx + c * at.vy) * seconds
    at.yaw += at.turn * seconds


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _clip(value: cython.double, limit: cython.double) -> cython.double:
    return min(max(value, -limit), limit)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _wrap(angle: cython.double) -> cython.double:
    return angle - _TAU * floor(angle / _TAU + 0.5)


def slack_to_stop(
    field: CostField, at: State, seconds: cython.double, braking: cython.double, turn_braking: cython.double
) -> float:
    """The least slack if the robot goes on as it does for some seconds, and then brakes."""
    least: cython.double = 1e3
    speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
    seconds += max(speed / braking, fabs(at.turn) / turn_braking) / 2
    steps: cython.int = 1 + cython.cast(cython.int, seconds * (speed + fabs(at.turn) * field.radius) / 0.04)
    for _ in range(steps):
        _move(cython.address(at), seconds / steps)
        least = min(least, field.slack(at.x, at.y, at.yaw))
    return least


@cython.final
@cython.cclass
class Simulator:
    """`trail` are the places over which the robot may reverse."""

    field: CostField
    path: cython.double[:, ::1]
    trail: cython.double[:, ::1]
    limits: Limits
    along: cython.double  # the robot's place on the path, as an index with a fraction
    off: cython.double

    def __init__(self, field: CostField, path: object, trail: object, limits: Limits) -> None:
        self.field, self.path, self.trail, self.limits = field, path, trail, limits

    def play(
        self,
        start: State,
        plans: cython.double[:, ::1],
        steps: cython.double[::1],
        commands: cython.double[:, ::1],
        samples: cython.double[:, :, ::1],
    ) -> float:
        """Fills in each plan's first command, and its sample after each of the steps. Returns the cost to go now."""
        k: cython.Py_ssize_t
        i: cython.Py_ssize_t
        at: State = start
        self.along = 0
        self._project(cython.address(at), 20)
        first_along, first_off = self.along, self.off
        before, first_slack = self._to_go(cython.address(at)), self.field.slack(at.x, at.y, at.yaw)
        for k in range(plans.shape[0]):
            plan = cython.cast(cython.pointer(Plan), cython.address(plans[k, 0]))
            at, self.along, self.off = start, first_along, first_off
            now: Sample = Sample(at.x, at.y, 0, 0, first_slack, 0, self.field.traffic(at.x, at.y), before, 0)
            time: cython.double = 0
            is_stuck: cython.bint = False
            for i in range(steps.shape[0]):
                now.impact = 0
                if not is_stuck:
                    wanted = self._law(cython.address(at), plan, time, now.slack, steps[i])
                    if not i:
                        commands[k, 0], commands[k, 1], commands[k, 2] = wanted.vx, wanted.vy, wanted.turn
                    is_stuck = not self._step(cython.address(at), cython.address(wanted), steps[i], cython.address(now))
                time += steps[i]
                if i == steps.shape[0] - 1:
                    now.to_go = self._to_go(cython.address(at))
                cython.cast(cython.pointer(Sample), cython.address(samples[k, i, 0]))[0] = now
        return before

    @cython.cfunc
    @cython.exceptval(check=False)
    def _step(
        self,
        at: cython.pointer(State),
        wanted: cython.pointer(State),
        seconds: cython.double,
        sample: cython.pointer(Sample),
    ) -> cython.bint:
        """Returns False if that runs into something. The robot then stays where it was."""
        last: State = at[0]
        dx, dy = wanted.vx - at.vx, wanted.vy - at.vy
        rate = self.limits.deceleration if dx * at.vx + dy * at.vy < 0 else self.limits.acceleration
        share: cython.double = min(1.0, rate * seconds / (sqrt(dx * dx + dy * dy) + 1e-12))
        at.vx, at.vy = at.vx + share * dx, at.vy + share * dy
        at.turn += _clip(wanted.turn - at.turn, self.limits.turn_acceleration * seconds)
        sample.vx = sample.vy = 0
        if not (at.vx or at.vy or at.turn):
            return True
        _move(at, seconds)
        slack = self.field.slack(at.x, at.y, at.yaw)
        if slack < -1e-6 or (at.vx < -0.01 and not self._is_on_trail(at)):
            sample.impact = sqrt(at.vx * at.vx + at.vy * at.vy) + 1e-9
            at[0] = last
            return False
        self._project(at, 6)
        nearest = self._waypoint(self.along)
        sample.vx, sample.vy = (at.x - last.x) / seconds, (at.y - last.y) / seconds
        sample.x, sample.y, sample.slack, sample.path_slack = at.x, at.y, slack, nearest.slack
        sample.traffic, sample.to_go = self.field.traffic(at.x, at.y), nearest.cost + self.off
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _law(
        self,
        at: cython.pointer(State),
        plan: cython.pointer(Plan),
        time: cython.double,
        slack: cython.double,
        seconds: cython.double,
    ) -> State:
        """Pure pursuit of the path, or of the via point while that holds. There it waits, facing the path."""
        top: cython.double = min(self.limits.speed, self.limits.creep + max(slack, 0.0) / self.limits.seconds_off)
        speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
        top = min(top, self._blind_speed(at, min(top, speed + self.limits.acceleration * seconds), top))
        ahead: cython.double = plan.lookahead * (_LOOKAHEAD + _LOOKAHEAD_TIME * speed) / _SPACING
        if plan.begin <= time < plan.until:
            dx, dy = plan.via_x - at.x, plan.via_y - at.y
            distance: cython.double = sqrt(dx * dx + dy * dy)
            if distance > _THERE and plan.via_speed:
                top = min(top, fabs(plan.via_speed), sqrt(1.4 * self.limits.deceleration * distance), 3 * distance)
                return self._aim(at, dx, dy, 3.0, top if plan.via_speed > 0 else -top)
            carrot = self._waypoint(self.along + 3 * ahead)
            facing: cython.double = 2.0 if plan.via_speed else 0.0
            return self._aim(at, cos(carrot.heading), sin(carrot.heading), facing, 0)
        carrot = self._waypoint(self.along + ahead)
        dx, dy = carrot.x - at.x, carrot.y - at.y
        distance = sqrt(dx * dx + dy * dy)
        top = min(top, self._waypoint(self.along + speed).speed + 0.5 * self.off) * fabs(plan.pace)
        if self.along + ahead >= self.path.shape[0] - 1:
            top = min(top, 1.9 * distance + 0.01)
        if distance < 0.01:
            return self._aim(at, 1, 0, 0, 0)
        gain: cython.double = min(max(2 * speed / distance, 2.2), 4.5)
        return self._aim(at, dx, dy, gain, top if plan.pace > 0 else -min(top, self.limits.reverse))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _blind_speed(self, at: cython.pointer(State), speed: cython.double, top: cython.double) -> cython.double:
        """`top`, if the safety gate would let `speed` pass the blind corners. Otherwise about what it would."""
        limits = cython.address(self.limits)
        if not limits.hidden_person_speed or speed <= limits.blind_creep:
            return top
        braking: cython.double = (speed - limits.blind_creep) / limits.deceleration
        travel: cython.double = speed * limits.reaction_time + braking * (speed + limits.blind_creep) / 2
        gap = self.field.blind_gap(at.x, at.y, cos(at.yaw), sin(at.yaw), travel)
        spare: cython.double = gap / limits.hidden_person_speed - limits.reaction_time - braking
        return max(speed + 0.7 * spare * limits.deceleration, limits.blind_creep)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _aim(
        self, at: cython.pointer(State), dx: cython.double, dy: cython.double, gain: cython.double, speed: cython.double
    ) -> State:
        """Towards a direction on the map, tail first if the speed is negative."""
        wanted: State = at[0]
        off = _wrap(atan2(dy, dx) - at.yaw - (speed < 0) * _TAU / 2)
        turn: cython.double = min(self.limits.turn, sqrt(0.8 * self.limits.turn_acceleration * fabs(off)))
        askew: cython.double = fabs(off) / max(self.limits.sideways, _ASKEW)
        wanted.vx, wanted.vy, wanted.turn = speed * max(0.0, 1 - askew * askew * askew), 0, _clip(gain * off, turn)
        if self.limits.sideways > 0 and speed > 0:
            wanted.vx, wanted.vy = wanted.vx * cos(off), wanted.vx * sin(off)
        return wanted

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _waypoint(self, along: cython.double) -> Waypoint:
        i: cython.Py_ssize_t = min(cython.cast(cython.Py_ssize_t, along), self.path.shape[0] - 2)
        share: cython.double = min(along - i, 1.0)
        k: cython.Py_ssize_t
        between: Waypoint
        for k in range(self.path.shape[1]):
            value = self.path[i, k] + share * (self.path[i + 1, k] - self.path[i, k])
            cython.cast(cython.p_double, cython.address(between))[k] = value
        return between

    @cython.cfunc
    @cython.exceptval(check=False)
    def _project(self, at: cython.pointer(State), ahead: cython.Py_ssize_t) -> cython.void:
        i: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, self.along)
        k: cython.Py_ssize_t
        least: cython.double = 1e18
        for k in range(max(i - 2, 0), min(i + ahead, self.path.shape[0] - 1)):
            dx, dy = self.path[k + 1, 0] - self.path[k, 0], self.path[k + 1, 1] - self.path[k, 1]
            x, y = at.x - self.path[k, 0], at.y - self.path[k, 1]
            share: cython.double = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
            square: cython.double = (x - share * dx) ** 2 + (y - share * dy) ** 2
            if square < least:
                least, self.along = square, k + share
        self.off = sqrt(least)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_on_trail(self, at: cython.pointer(State)) -> cython.bint:
        i: cython.Py_ssize_t
        for i in range(self.trail.shape[0]):
            if (self.trail[i, 0] - at.x) ** 2 + (self.trail[i, 1] - at.y) ** 2 < 0.01:
                return True
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def _to_go(self, at: cython.pointer(State)) -> cython.double:
        """The cost of turning to the path, of joining it a little ahead, and of the rest of it."""
        here, ahead = self._waypoint(self.along), self._waypoint(self.along + 4)
        dx, dy = ahead.x - at.x, ahead.y - at.y
        distance: cython.double = sqrt(dx * dx + dy * dy)
        turning: cython.double = fabs(_wrap(atan2(dy, dx) - at.yaw)) / self.limits.turn
        further: cython.double = distance - sqrt((ahead.x - here.x) ** 2 + (ahead.y - here.y) ** 2)
        joining: cython.double = further / max(here.speed, self.limits.creep)
        return here.cost + joining + 0.7 * turning * min(distance / 0.1, 1.0) ** 2
