"""From a way to a velocity: rehearse tactics, take the cheapest, and go no faster than the robot can stop.

A tactic may begin with a manoeuvre: for some seconds it turns to a heading, and drives along that. Then it pursues a
point on the way, or beside it, at a share of the way's speed, until its time to halt.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import product

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.controller import _rollout_kernel
from estimator_nodes.navigation.motion import CREEP, seconds_off, turn_rate
from estimator_nodes.navigation.planners.local_planner import HEADING, SECONDS, Way
from estimator_nodes.navigation.planners.route import Point
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import STOP, Velocity, limited

_LASTS, _HEADING, _SPEED, _SHARE, _LOOKAHEAD, _ASIDE, _HALT = range(7)  # a share below 0 backs along the way
_NEVER = 1e3  # s
_ALONE, _AMONG_MOVERS = 2.5, 4.0  # s that are rehearsed
_LAG = 0.4  # share of reaction_time by which the wheels are taken to trail the commands
_LOYALTY, _FUSS, _SWERVE = 0.2, 0.6, 1.0  # s that the last tactic saves, and a manoeuvre and a change of sides cost
_STALLED = 0.4  # s of the way; if following it gains less, manoeuvres are tried
_BOTHERED = 0.1  # s of nuisance on the plain way, from which others are tried
_CONCERN, _TOWARDS, _AWAY = 1.2, 0.12, 0.04  # m of gap to someone who moves
_DOUBT = 0.25  # s by which they may come sooner than predicted
_WORTH_IT = 0.25  # share of the nuisance that a change of tactics must save, and a manoeuvre too
_SIDEWAYS = math.radians(55)  # from its heading that an omnidirectional base may move: its sensors look ahead
_FURTHEST_ASIDE = 1.2  # m
_FLIGHTS = np.radians([-75, -50, -25, 0, 25, 50, 75]).tolist()
_FOLLOW = np.array(
    [(0, 0, 0, share, ahead, 0, _NEVER) for share, ahead in product((1, 0.6, 0.3), (1, 0.6, 1.6))]
    + [(0, 0, 0, 1, 1, 0, 0)],
    dtype=float,
)
_GIVE_WAY = np.array(
    [
        (0, 0, 0, share, 1.5, side * aside, halt)
        for side, aside in product((1, -1), (0.25, 0.5, 0.8, _FURTHEST_ASIDE))
        for share, halt in ((1, _NEVER), (0.65, _NEVER), (0.6, 1.5), (0.8, 2.4))
    ]
    + [(0, 0, 0, 1, 1, 0, halt) for halt in (0.6, 1.2, 2.0)],
    dtype=float,
)


class Steering:
    """Call `begin` and `avoid` at each step, and then one of the others. Everything is on the map."""

    def __init__(self, base: BaseParameters) -> None:
        self._base, self._tactic = base, _FOLLOW[0]
        self._sent: deque[tuple[Velocity, float]] = deque(maxlen=40)
        self._measured: Way | None = None
        self.gives_way = self.stalled = False
        self._side = 0.0

    def begin(self, pose: Pose, moving: Velocity, seconds: float, movers: Floats) -> None:
        """`moving` is the command of `seconds` ago. `movers` are rows (x, y, vx, vy, radius)."""
        base = self._base
        self._sent.appendleft((moving, seconds))
        self._moving, self._seconds, lag = moving, seconds, _LAG * base.reaction_time
        x = y = yaw = 0.0
        for sent, lasted in self._sent:  # those that the wheels have yet to obey
            lasted = min(lasted, lag)
            x, y, yaw, lag = x + sent.x * lasted, y + sent.y * lasted, yaw + sent.turn * lasted, lag - lasted
            if lag <= 0:
                break
        self.pose = pose @ Pose(x - y * yaw / 2, y + x * yaw / 2, yaw)
        self._movers = movers

    def avoid(self, points: Floats) -> float:
        """Rows (x, y, pad). Returns the slack that the robot has among them."""
        shape = self._base.shape
        reach = min(self._base.max_speed * _AMONG_MOVERS, 8.0) + shape.radius + 1
        self.field = _rollout_kernel.Field(points, *self.pose[:2], reach, shape.corners, shape.radius)
        return float(self.field.slack(*self.pose))

    def follow(self, way: Way, top_speed: float, trail: Floats, hurried: bool = False) -> Velocity:
        """`trail` are the places over which the robot may reverse. A `hurried` step tries no new way of giving way."""
        base, movers = self._base, self._concerning()
        limits = {
            "speed": top_speed,
            "turn": base.max_turn_rate,
            "acceleration": base.acceleration,
            "deceleration": base.deceleration,
            "turn_acceleration": base.turn_acceleration,
            "creep": CREEP,
            "seconds_off": seconds_off(base),
            "sideways": _SIDEWAYS * base.omnidirectional,
            "side": 1.0 if base.keep_to == "right" else -1.0,
        }
        last = self._tactic.copy()
        last[[_LASTS, _HALT]] -= self._seconds
        last[_HALT] = _NEVER if last[_HALT] > _AMONG_MOVERS else last[_HALT]
        last[_ASIDE] *= bool(len(movers))
        if len(movers) and way is not self._measured:
            self.field.measure_room(way.rows[:45], _FURTHEST_ASIDE)
            self._measured = way
        rehearsal = _rollout_kernel.Rehearsal(self.field, way.rows, movers, trail, limits)

        def play(tactics: Floats, seconds: float, beat: float = math.inf) -> Floats:
            out = np.empty((len(tactics), 7))
            rehearsal.play(self._state(self._moving), tactics, seconds, beat, out)
            backs = (tactics[:, _SHARE] < 0) & (self.gives_way or not self.stalled)  # else it is the only way out
            out[:, 0] += (_FUSS + _WORTH_IT * out[:, 5]) * ((tactics[:, _LASTS] > 0) | backs)
            out[:, 0] += (_SWERVE + _WORTH_IT * out[:, 5]) * (self._sides(tactics, way) * self._side < 0)
            return out

        seconds = _AMONG_MOVERS if len(movers) or self.stalled or last[_LASTS] > 0 else _ALONE
        tactics = np.vstack([last, _FOLLOW])
        out = play(tactics, seconds)
        self.stalled = bool(out[1:, 1].max() < min(_STALLED, way.rows[0, SECONDS] / 4))
        self.gives_way = bool(out[1, 5] > _BOTHERED)
        out[0, 0] -= (_LOYALTY + _WORTH_IT * out[0, 5]) * (self.gives_way or last[_LASTS] > 0)
        if (self.gives_way or self.stalled) and seconds > _ALONE and not hurried:
            more = np.vstack([_GIVE_WAY[: self.gives_way * len(_GIVE_WAY)], self._manoeuvres(self.gives_way)])
            tactics, out = np.vstack([tactics, more]), np.vstack([out, play(more, seconds, out[:, 0].min())])
        best = int(np.argmin(out[:, 0]))
        self._tactic = tactics[best]
        self._side = (self._sides(tactics, way)[best] or self._side) * self.gives_way
        return self.admissible(Velocity(*out[best, 2:5].tolist()), out[best, 6] > _TOWARDS)

    def anchor(self, way: Way) -> Point:
        """Where the next way is to start. While the robot keeps beside this one, its lane must not move with it."""
        x, y, _ = self.pose
        if not self._tactic[_ASIDE] or self.stalled:
            return x, y
        near = way.rows[:20]
        way_x, way_y = near[np.argmin(np.hypot(near[:, 0] - x, near[:, 1] - y)), :2].tolist()
        return way_x, way_y

    def turn(self, angle: float) -> Velocity | None:
        """On the spot, whichever way round the shape has room. None if it has none."""
        self._tactic, (x, y, yaw) = _FOLLOW[0], self.pose
        for turn in (angle := wrap(angle), angle - math.copysign(math.tau, angle)):
            yaws = np.linspace(yaw, yaw + turn, 2 + int(abs(turn) / 0.08)) if len(self._base.shape.corners) else ()
            if all(self.field.slack(x, y, one) > -1e-6 for one in yaws):
                return self.admissible(Velocity(turn=turn_rate(turn, self._base, _LAG / 2 * self._base.reaction_time)))
        return None

    def admissible(self, wanted: Velocity, gets_clear: bool = False) -> Velocity:
        """The nearest to it that the base can do, and from which it can stop. Failing that, it brakes.

        This is the dynamic window's admissible velocity, which keeps the clearance and the corridor.
        A robot that `gets_clear` of everyone by going on does not stop in their way.
        """
        base, moving = self._base, self._moving
        for share in (1.0, 0.85, 0.6, 0.3, 0.0):
            slower = Velocity(share * wanted.x, share * wanted.y, wanted.turn)
            command = limited(moving, slower, self._seconds, base)
            polite = (gets_clear and share > 0.5) or not self._comes_close(command)
            if polite and self._slack_to_stop(command) > -1e-6:
                return command
        if not moving.speed:
            return STOP
        share = max(0.0, 1 - base.deceleration * self._seconds / moving.speed)
        return moving.scaled(share) if share else STOP

    def _slack_to_stop(self, command: Velocity) -> float:
        base = self._base
        blind_for = (1 - _LAG) * base.reaction_time
        return float(self.field.to_stop(self._state(command), blind_for, base.deceleration, base.turn_acceleration))

    def _sides(self, tactics: Floats, way: Way) -> Floats:
        """Positive for those that leave the way to the left."""
        turned = np.sin(tactics[:, _HEADING] - way.rows[min(5, len(way.rows) - 1), HEADING])
        return np.where(tactics[:, _LASTS] > 0, turned, tactics[:, _ASIDE])

    def _state(self, velocity: Velocity) -> dict[str, float]:
        return dict(zip(("x", "y", "yaw", "vx", "vy", "turn"), (*self.pose, *velocity), strict=True))

    def _concerning(self) -> Floats:
        """Those who will come near anywhere that the robot can get to."""
        movers = self._movers
        if not len(movers):
            return movers
        times = np.linspace(0, 1.25 * _AMONG_MOVERS, 11)[:, None]
        apart = np.hypot(*(movers[:, axis] + times * movers[:, axis + 2] - self.pose[axis] for axis in (0, 1)))
        return movers[(apart - times * self._base.max_speed).min(axis=0) < self._base.shape.radius + _CONCERN]

    def _comes_close(self, command: Velocity) -> bool:
        """Whether someone gets within a gap before the robot could stand. Which gap depends on where it moves."""
        base = self._base
        if not (len(self._movers) and (command.speed or (command.turn and len(base.shape.corners)))):
            return False
        (vx, vy, _), braking = Pose(yaw=self.pose.yaw) @ Pose(command.x, command.y), command.speed / base.deceleration
        until = base.reaction_time + braking
        share = 1 - braking / 2 / (until or 1.0)  # of its speed, on average
        for x, y, their_x, their_y, radius in self._movers.tolist():
            x, y, dx, dy = x - self.pose.x, y - self.pose.y, their_x - share * vx, their_y - share * vy
            time = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-9), 0.0), until + _DOUBT)
            gap = math.hypot(x + time * dx, y + time * dy) - radius - base.shape.radius
            if gap < (_TOWARDS if x * vx + y * vy > 0 else _AWAY):
                return True
        return False

    def _manoeuvres(self, flee: bool) -> Floats:
        """To get out of someone's way and wait there, or out of a place where the shape cannot turn onto the way.

        It flees neither backwards, which is too slow, nor by turning round, which would lose sight of them.
        """
        yaw, top, back = self.pose.yaw, self._base.max_speed, -self._base.max_reverse_speed
        if flee:
            x, y = min(self.pose.inverse().apply(self._movers[:, :2]).tolist(), key=lambda place: math.hypot(*place))
            most = math.pi / 2 + self._moving.speed  # rad from them; on the move it gets past before they are hidden
            turns = [turn for turn in _FLIGHTS if abs(wrap(turn - math.atan2(y, x))) < most]
            flights = [(lasts, yaw + turn, top, 1, 0.6, 0, 0) for turn, lasts in product(turns, (1.4, 2.2, 3.2))]
            return np.array(flights, dtype=float).reshape(-1, 7)
        forth = product(np.radians([-90, -45, -20, 0, 20, 45, 90]), (0.6, 1.4), (min(CREEP, top),))
        behind = product((-0.4, 0.0, 0.4), (0.7, 1.5, 3.0), (back,) if back else ())
        rows = [(lasts, yaw + turn, speed, 1, 0.6, 0, _NEVER) for turn, lasts, speed in (*forth, *behind)]
        return np.array(rows + [(0, 0, back, -1, 1, 0, _NEVER)] * bool(back), dtype=float)
