# mypy: disable-error-code="valid-type,attr-defined,index"
"""The robot's true shape among points, and rehearsals of the next seconds. steering.py says what the columns are."""

import cython
import numpy as np
from cython.cimports.libc.math import atan2, cos, fabs, remainder, sin, sqrt

_BUCKET = cython.declare(cython.double, 0.15)  # m
_CARE = cython.declare(cython.double, 0.4)  # m; more slack than this is not told apart
_STEP = cython.declare(cython.double, 0.1)  # s
_TAU = cython.declare(cython.double, 6.283185307179586)
State = cython.struct(
    x=cython.double, y=cython.double, yaw=cython.double, vx=cython.double, vy=cython.double, turn=cython.double
)
Limits = cython.struct(
    speed=cython.double,
    turn=cython.double,
    acceleration=cython.double,
    deceleration=cython.double,
    turn_acceleration=cython.double,
    creep=cython.double,
    seconds_off=cython.double,
    sideways=cython.double,
    side=cython.double,
)


@cython.final
@cython.cclass
class Field:
    """Points (x, y, pad) within `reach` of a place, sorted into buckets, and the outline that must keep off them."""

    points: cython.double[:, ::1]
    starts: cython.int[::1]
    corners: cython.double[:, ::1]
    box = cython.declare(cython.double[4])
    radius: cython.double
    span: cython.double
    x0: cython.double
    y0: cython.double
    side: cython.int

    def __init__(
        self, points: cython.double[:, ::1], x: float, y: float, reach: float, corners: object, radius: float
    ) -> None:
        i: cython.Py_ssize_t
        k: cython.Py_ssize_t
        self.corners, self.radius, self.span = corners, radius, 0
        for k in range(4):
            self.box[k] = 0
        for i in range(self.corners.shape[0]):
            for k in range(2):
                self.box[k] = min(self.box[k], self.corners[i, k])
                self.box[k + 2] = max(self.box[k + 2], self.corners[i, k])
        self.x0, self.y0, self.side = x - reach, y - reach, int(2 * reach / _BUCKET) + 1
        self.points, self.starts = np.empty((points.shape[0], 3)), np.zeros(self.side * self.side + 2, np.intc)
        buckets: cython.int[::1] = np.empty(points.shape[0], np.intc)
        for i in range(points.shape[0]):
            buckets[i] = self._index(points[i, 1] - self.y0) * self.side + self._index(points[i, 0] - self.x0)
            self.starts[buckets[i] + 2] += 1
            self.span = max(self.span, points[i, 2])
        for i in range(2, self.starts.shape[0]):
            self.starts[i] += self.starts[i - 1]
        for i in range(points.shape[0]):
            for k in range(3):
                self.points[self.starts[buckets[i] + 1], k] = points[i, k]
            self.starts[buckets[i] + 1] += 1
        self.span += radius + _CARE

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _index(self, metres: cython.double) -> cython.int:
        return cython.cast(cython.int, min(max(metres / _BUCKET, 0.0), self.side - 1))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _outside(self, x: cython.double, y: cython.double) -> cython.double:
        square: cython.double = 1e18
        sign: cython.double = 1
        k: cython.Py_ssize_t
        ax, ay = self.corners[self.corners.shape[0] - 1, 0] - x, self.corners[self.corners.shape[0] - 1, 1] - y
        for k in range(self.corners.shape[0]):
            bx, by = self.corners[k, 0] - x, self.corners[k, 1] - y
            dx, dy = bx - ax, by - ay
            share: cython.double = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
            square = min(square, (ax + share * dx) ** 2 + (ay + share * dy) ** 2)
            if (ay > 0) != (by > 0) and (ax * dy > ay * dx) == (dy > 0):
                sign = -sign
            ax, ay = bx, by
        return sign * sqrt(square)

    @cython.ccall
    @cython.exceptval(check=False)
    def slack(self, x: cython.double, y: cython.double, yaw: cython.double) -> cython.double:
        """The least distance from the outline to a point, less its pad."""
        least: cython.double = _CARE
        row: cython.int
        i: cython.int
        c, s = cos(yaw), sin(yaw)
        first: cython.int = self._index(x - self.span - self.x0)
        last: cython.int = self._index(x + self.span - self.x0)
        for row in range(self._index(y - self.span - self.y0), self._index(y + self.span - self.y0) + 1):
            for i in range(self.starts[row * self.side + first], self.starts[row * self.side + last + 1]):
                dx, dy, pad = self.points[i, 0] - x, self.points[i, 1] - y, self.points[i, 2]
                if dx * dx + dy * dy >= (least + pad + self.radius) ** 2:
                    continue
                if not self.corners.shape[0]:
                    least = min(least, sqrt(dx * dx + dy * dy) - self.radius - pad)
                    continue
                dx, dy = c * dx + s * dy, c * dy - s * dx
                if max(self.box[0] - dx, dx - self.box[2], self.box[1] - dy, dy - self.box[3]) < least + pad:
                    least = min(least, self._outside(dx, dy) - pad)
        return least

    def to_stop(self, at: State, seconds: cython.double, braking: cython.double, turn_braking: cython.double) -> float:
        """The least slack if the robot goes on as it does for some seconds, and then brakes."""
        least: cython.double = _CARE
        speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
        slowing: cython.double = max(speed / braking, fabs(at.turn) / turn_braking)
        seconds += slowing / 2
        steps: cython.int = 1 + cython.cast(cython.int, seconds * (speed + fabs(at.turn) * self.radius) / 0.04)
        for _ in range(steps):
            _move(cython.address(at), seconds / steps)
            least = min(least, self.slack(at.x, at.y, at.yaw))
        return least

    def measure_room(self, way: cython.double[:, ::1], most: cython.double) -> None:
        """How far the robot can be to the left and to the right of each point of a way, changing gently."""
        i: cython.Py_ssize_t
        k: cython.Py_ssize_t
        n: cython.Py_ssize_t = way.shape[0]
        for k in range(6, 8):
            for i in range(n):
                dx, dy = (2 * k - 13) * sin(way[i, 2]), (13 - 2 * k) * cos(way[i, 2])
                room: cython.double = 0
                spare: cython.double = way[i, 5] - 0.04
                limit: cython.double = min(most, way[i - 1, k] + 0.1) if i else most
                while spare > 0.02 and room < limit:
                    room += spare
                    spare = self.slack(way[i, 0] + room * dx, way[i, 1] + room * dy, way[i, 2]) - 0.04
                way[i, k] = min(room, limit)
            for i in range(n - 2, -1, -1):
                way[i, k] = min(way[i, k], way[i + 1, k] + 0.1)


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
def _clip(value: cython.double, most: cython.double) -> cython.double:
    return min(max(value, -most), most)


@cython.final
@cython.cclass
class Rehearsal:
    """Plays tactics through, each with the control law that would drive it, and prices them in seconds."""

    field: Field
    way: cython.double[:, ::1]
    movers: cython.double[:, ::1]
    trail: cython.double[:, ::1]
    limits: Limits
    along: cython.double  # the robot's place on the way, as an index with a fraction
    off: cython.double
    aside: cython.double  # to the left
    closest: cython.double  # the least gap to anyone, so far

    def __init__(self, field: Field, way: object, movers: object, trail: object, limits: Limits) -> None:
        self.field, self.way, self.movers, self.trail, self.limits = field, way, movers, trail, limits

    @cython.cfunc
    @cython.exceptval(check=False)
    def _on_way(self, along: cython.double, column: cython.Py_ssize_t) -> cython.double:
        i: cython.Py_ssize_t = min(cython.cast(cython.Py_ssize_t, along), self.way.shape[0] - 2)
        return self.way[i, column] + min(along - i, 1.0) * (self.way[i + 1, column] - self.way[i, column])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _project(self, at: cython.pointer(State), ahead: cython.Py_ssize_t) -> cython.void:
        i: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, self.along)
        k: cython.Py_ssize_t
        least: cython.double = 1e18
        for k in range(max(i - 2, 0), min(i + ahead, self.way.shape[0] - 1)):
            dx, dy = self.way[k + 1, 0] - self.way[k, 0], self.way[k + 1, 1] - self.way[k, 1]
            x, y = at.x - self.way[k, 0], at.y - self.way[k, 1]
            share: cython.double = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
            square: cython.double = (x - share * dx) ** 2 + (y - share * dy) ** 2
            if square < least:
                least, self.along, self.aside = square, k + share, dx * y - dy * x
        self.off = sqrt(least)
        self.aside = self.off if self.aside > 0 else -self.off

    @cython.cfunc
    @cython.exceptval(check=False)
    def _aim(self, at: cython.pointer(State), off: cython.double, gain: cython.double, speed: cython.double) -> State:
        """Towards a bearing that is `off` the heading, or off the tail if the speed is negative."""
        wanted: State = at[0]
        most: cython.double = min(self.limits.turn, sqrt(0.8 * self.limits.turn_acceleration * fabs(off)))
        slip: cython.double = off if self.limits.sideways > 0 and speed > 0 else 0.0
        speed *= max(0.0, 1 - fabs(off / max(self.limits.sideways, 0.85)) ** 3)
        wanted.vx, wanted.vy, wanted.turn = speed * cos(slip), speed * sin(slip), _clip(gain * off, most)
        return wanted

    @cython.cfunc
    @cython.exceptval(check=False)
    def _law(
        self, at: cython.pointer(State), tactic: cython.p_double, time: cython.double, slack: cython.double
    ) -> State:
        top: cython.double = min(self.limits.speed, self.limits.creep + max(slack, 0.0) / self.limits.seconds_off)
        if time < tactic[0]:
            return self._aim(at, remainder(tactic[1] - at.yaw, _TAU), 3.0, min(tactic[2], top))
        speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
        reach: cython.double = tactic[4] * (0.22 + 0.45 * speed)
        carrot: cython.double = min(self.along + reach / 0.1, self.way.shape[0] - 1.0)
        aside: cython.double = min(max(tactic[5], -self._on_way(carrot, 7)), self._on_way(carrot, 6))
        if tactic[5]:  # it changes lanes at a slant, which is steeper at a lower speed
            aside = self.aside + _clip(aside - self.aside, reach * 0.6 / tactic[3])
        heading: cython.double = self._on_way(carrot, 2)
        dx = self._on_way(carrot, 0) - aside * sin(heading) - at.x
        dy = self._on_way(carrot, 1) + aside * cos(heading) - at.y
        distance: cython.double = sqrt(dx * dx + dy * dy)
        top = min(top, self._on_way(self.along + speed, 3) + 0.5 * self.off) * fabs(tactic[3])
        if carrot >= self.way.shape[0] - 1:
            top = min(top, 1.9 * distance + 0.01)
        if time >= tactic[6] or distance < 0.01:
            return self._aim(at, 0, 0, 0)
        off: cython.double = remainder(atan2(dy, dx) - at.yaw - (tactic[3] < 0) * _TAU / 2, _TAU)
        gain: cython.double = min(max(2 * speed / distance, 2.2), 4.5)
        return self._aim(at, off, gain, top if tactic[3] > 0 else -min(top, -tactic[2]))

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
    def _nuisance(self, at: cython.pointer(State), time: cython.double) -> cython.double:
        """The price of a second among those who move. Being touched costs far more on the move than at rest."""
        i: cython.Py_ssize_t
        price: cython.double = 0
        speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
        soon: cython.double = min(time, 2.0)  # beyond that, nothing is gained by putting a meeting off
        for i in range(self.movers.shape[0]):
            vx, vy = self.movers[i, 2], self.movers[i, 3]
            dx, dy = self.movers[i, 0] + vx * time - at.x, self.movers[i, 1] + vy * time - at.y
            gap: cython.double = sqrt(dx * dx + dy * dy) - self.movers[i, 4] - self.field.radius
            self.closest = min(self.closest, gap)
            if gap < 1:
                margin: cython.double = 0.4 + 0.05 * soon
                price += 50 * min(max(1 - gap / margin, 0.0), 1.3) ** 3 * (0.7 + 0.5 * speed)
                if gap < 0.05:
                    price += 10 + 60 * min(speed / 0.2, 1.0)
                if vx * cos(at.yaw) + vy * sin(at.yaw) < -0.4 and (vx * dy - vy * dx) * self.limits.side > 0:
                    price += 4  # someone who comes the other way is passed on the wrong side
        return price / (1 + 0.5 * soon)

    def play(
        self, start: State, tactics: cython.double[:, ::1], seconds: float, beat: float, out: cython.double[:, ::1]
    ) -> None:
        """A row of `out` is a tactic's price, the seconds it gains, its first velocity, its nuisance and least gap.

        With a finite price to `beat`, a tactic is dropped as soon as it cannot be the cheapest.
        """
        k: cython.Py_ssize_t
        step: cython.int
        at: State = start
        wanted: State
        self.along = 0
        self._project(cython.address(at), 20)
        first_along, first_off, first_aside = self.along, self.off, self.aside
        first_slack: cython.double = self.field.slack(at.x, at.y, at.yaw)
        before: cython.double = self._left(cython.address(at))
        for k in range(tactics.shape[0]):
            at, self.along, self.off, self.aside = start, first_along, first_off, first_aside
            slack: cython.double = first_slack
            price: cython.double = 0
            halted: cython.bint = False
            out[k, 5], self.closest = 0, 1e3
            for step in range(cython.cast(cython.int, seconds / _STEP)):
                if not halted:
                    wanted = self._law(cython.address(at), cython.address(tactics[k, 0]), step * _STEP, slack)
                    if not step:
                        out[k, 2], out[k, 3], out[k, 4] = wanted.vx, wanted.vy, wanted.turn
                    last: State = at
                    dx, dy = wanted.vx - at.vx, wanted.vy - at.vy
                    most = self.limits.deceleration if dx * at.vx + dy * at.vy < 0 else self.limits.acceleration
                    share: cython.double = min(1.0, most * _STEP / (sqrt(dx * dx + dy * dy) + 1e-12))
                    at.vx, at.vy = at.vx + share * dx, at.vy + share * dy
                    at.turn += _clip(wanted.turn - at.turn, self.limits.turn_acceleration * _STEP)
                    speed: cython.double = sqrt(at.vx * at.vx + at.vy * at.vy)
                    if speed > 0 or at.turn:
                        _move(cython.address(at), _STEP)
                        slack = self.field.slack(at.x, at.y, at.yaw)
                        self._project(cython.address(at), 6)
                    halted = slack < -1e-6 or (at.vx < -0.01 and not self._is_on_trail(cython.address(at)))
                    if halted:
                        price += (0.3 + 4 * speed) / (1 + step * _STEP)
                        at = last
                        at.vx = at.vy = 0
                    # A metre with less slack than the way itself has costs up to two seconds.
                    usual: cython.double = min(self._on_way(self.along, 5), 0.2)
                    price += 2 * max(usual - slack, 0.0) / (usual + 0.05) * speed * _STEP
                nuisance: cython.double = _STEP * self._nuisance(cython.address(at), (step + 1) * _STEP)
                price, out[k, 5] = price + nuisance, out[k, 5] + nuisance
                if price + self._on_way(self.along, 4) - 1.5 * (seconds - step * _STEP) > beat:
                    price = 1e9
                    break
                price += 0.02 * _STEP * (self._on_way(self.along, 4) + self.off)  # sooner is better
            left: cython.double = self._left(cython.address(at))
            out[k, 6] = self.closest
            nuisance = self._afterwards(at, seconds)
            price, out[k, 5] = price + nuisance, out[k, 5] + nuisance
            out[k, 0], out[k, 1] = price + left, before - left
            beat = min(beat, price + left) if beat < 1e9 else beat

    @cython.cfunc
    @cython.exceptval(check=False)
    def _afterwards(self, at: State, seconds: cython.double) -> cython.double:
        """The nuisance if the robot keeps its lane and its speed for as long again."""
        price: cython.double = 0
        step: cython.int
        pace: cython.double = at.vx * cos(at.yaw - self._on_way(self.along, 2))
        x, y = at.x - self._on_way(self.along, 0), at.y - self._on_way(self.along, 1)
        for step in range(1, 17 if self.movers.shape[0] else 0):
            time: cython.double = step * seconds / 16
            along: cython.double = max(self.along + pace * time / 0.1, 0.0)
            at.x, at.y = x + self._on_way(along, 0), y + self._on_way(along, 1)
            price += 0.7 * seconds / 16 * self._nuisance(cython.address(at), seconds + time)
        return price

    @cython.cfunc
    @cython.exceptval(check=False)
    def _left(self, at: cython.pointer(State)) -> cython.double:
        """The seconds to the way's end."""
        ahead: cython.double = min(self.along + 4, self.way.shape[0] - 1.0)
        dx, dy = self._on_way(ahead, 0) - at.x, self._on_way(ahead, 1) - at.y
        distance: cython.double = sqrt(dx * dx + dy * dy)
        turning: cython.double = fabs(remainder(atan2(dy, dx) - at.yaw, _TAU)) / self.limits.turn
        pace: cython.double = max(self._on_way(self.along, 3), self.limits.creep)
        return self._on_way(ahead, 4) + distance / pace + 0.7 * turning * min(distance / 0.1, 1.0) ** 2
