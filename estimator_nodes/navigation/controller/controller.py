"""The controller: predictive sampling, the form of MPPI that takes the best sample.

An average of the samples that pass someone on the left and on the right would go through them.
"""

from __future__ import annotations

import cmath
import math
from collections import deque

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.controller import _rollout_kernel, plans
from estimator_nodes.navigation.controller.critics import (
    Critic,
    FootpathCritic,
    ObstacleCritic,
    PeopleCritic,
    ProgressCritic,
)
from estimator_nodes.navigation.controller.go_to_pose import rotate
from estimator_nodes.navigation.controller.rollouts import LONG_HORIZON, SHORT_HORIZON, Start, roll_out, state_of
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.planners.local_planner import HEADING, LocalPath
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.velocity import STOP, Velocity, limited
from estimator_nodes.tracking.prediction import People

_LAG = 0.4  # share of reaction_time by which the wheels are taken to trail the commands
_COMMITMENT, _COMMITMENT_SHARE, _DETOUR = 0.2, 0.1, 0.4  # s and share of its risk that a new plan must save, and s
_STALLED = 0.4  # s of the path; if no plain plan gains as much, the robot shunts
_AT_RISK = 0.3  # s of the people's critic on the plain plan, from which the robot looks for a better
_PATIENCE = 8.0  # s of waiting after which being walked into counts half
_CONCERN, _MAX_PEOPLE = 1.2, 8  # m of gap, and how many of those who may come that near are minded


class Controller:
    """Call `predict` and `begin` at each step, and then one of the others. Everything is on the map."""

    field: CostField

    def __init__(self, parameters: GateParameters) -> None:
        self._parameters, self._base, self._plan = parameters, parameters.base, plans.PLAIN[0]
        self._sent: deque[tuple[Velocity, float]] = deque(maxlen=40)
        self._rng = np.random.default_rng(0)
        self.gives_way = self.stalled = False

    def predict(self, pose: Pose, moving: Velocity, seconds: float) -> Pose:
        """Where the commands that the wheels have yet to obey take the robot. `moving` is that of `seconds` ago."""
        self._sent.appendleft((moving, seconds))
        self._moving, self._seconds, lag = moving, seconds, _LAG * self._base.reaction_time
        x = y = yaw = 0.0
        for sent, lasted in self._sent:
            lasted = min(lasted, lag)
            x, y, yaw, lag = x + sent.x * lasted, y + sent.y * lasted, yaw + sent.turn * lasted, lag - lasted
            if lag <= 0:
                break
        self.pose = pose @ Pose(x - y * yaw / 2, y + x * yaw / 2, yaw)
        return self.pose

    def begin(self, field: CostField, people: People) -> None:
        self.field, self._people = field, self._concerning(people)

    def follow(self, path: LocalPath, top_speed: float, trail: Floats, waited: float, hurried: bool) -> Velocity:
        """`trail` are the places over which the robot may reverse, and `waited` is the time lately lost to people.

        A `hurried` step draws no new plans.
        """
        base, last = self._base, plans.shifted(self._plan, self._seconds)
        start = Start(self.pose, self._moving, top_speed, trail, not self.gives_way)
        waits_in_the_way = path.barred_at is not None and self.field.traffic(self.pose.x, self.pose.y) > 0.1
        is_busy = self.gives_way or self.stalled or waits_in_the_way or plans.leaves_the_path(last)
        candidates = np.vstack([last, plans.PLAIN, *(self._draw(last, start, path) if is_busy and not hurried else ())])
        steps = LONG_HORIZON if is_busy or len(self._people.places) else SHORT_HORIZON
        rollouts = roll_out(candidates, steps, start, path, self.field, self._parameters)

        side, patience = 1.0 if base.keep_to == "right" else -1.0, 1 / (1 + (waited / _PATIENCE) ** 2)
        heading = cmath.exp(1j * path.rows[len(path.rows) // 3, HEADING])
        risks = PeopleCritic(self._people, base.shape.radius, side, heading, patience).score(rollouts)
        critics: list[Critic] = [ProgressCritic(), ObstacleCritic(), FootpathCritic(path.barred_at is not None)]
        costs = risks + sum(critic.score(rollouts) for critic in critics) + _DETOUR * plans.leaves_the_path(candidates)
        costs[0] -= (_COMMITMENT + _COMMITMENT_SHARE * risks[0]) * is_busy
        best = int(np.argmin(costs))

        gain = rollouts.to_go_now - rollouts.to_go[1 : 1 + len(plans.PLAIN), -1].min()
        has_come_up = path.barred_at is not None and path.cost < 2 * _STALLED
        self.stalled = bool(gain < min(_STALLED, path.cost / 4)) and not has_come_up
        self.gives_way = bool(risks[1] > _AT_RISK)
        self._plan = candidates[best]
        return self.admissible(Velocity(*rollouts.commands[best].tolist()))

    def turn(self, angle: float) -> Velocity | None:
        """On the spot, whichever way round the outline has room. None if it has none."""
        self._plan, (x, y, yaw) = plans.PLAIN[0], self.pose
        for turn in (angle := wrap(angle), angle - math.copysign(math.tau, angle)):
            yaws = np.linspace(yaw, yaw + turn, 2 + int(abs(turn) / 0.08)) if len(self._base.shape.corners) else ()
            if all(self.field.slack(x, y, one) > -1e-6 for one in yaws):
                return self.admissible(rotate(turn, self._base, _LAG / 2 * self._base.reaction_time))
        return None

    def admissible(self, wanted: Velocity) -> Velocity:
        """The nearest to it that the base can do, and from which it can stop. Failing that, it brakes.

        This is the dynamic window's admissible velocity, which keeps the clearance and the corridor.
        """
        base, moving = self._base, self._moving
        for share in (1.0, 0.85, 0.6, 0.3, 0.0):
            slower = Velocity(share * wanted.x, share * wanted.y, wanted.turn)
            command = limited(moving, slower, self._seconds, base)
            if self._can_stop(command):
                return command
        if not moving.speed:
            return STOP
        share = max(0.0, 1 - base.deceleration * self._seconds / moving.speed)
        return moving.scaled(share) if share else STOP

    def _draw(self, last: Floats, start: Start, path: LocalPath) -> list[Floats]:
        if self.stalled and not (self.gives_way and self._rng.random() < 0.5):
            return [plans.shunting(start, self._base, self._rng)]
        return [plans.perturbed(last, self._rng), plans.giving_way(start, path, self.field, self._rng)]

    def _can_stop(self, command: Velocity) -> bool:
        base, state = self._base, state_of(self.pose, command)
        braking = ((1 - _LAG) * base.reaction_time, base.deceleration, base.turn_acceleration)
        return bool(_rollout_kernel.slack_to_stop(self.field, state, *braking) > -1e-6)

    def _concerning(self, people: People) -> People:
        """Those who will come near anywhere that the robot can get to, the nearest first."""
        if not len(people.places):
            return people
        times = np.linspace(0, LONG_HORIZON.sum(), 12)
        apart = np.abs(people.predict(times).places - complex(self.pose.x, self.pose.y))
        order = np.argsort((apart + 0.3 * times).min(axis=1))
        reaches = (apart - times * self._base.max_speed).min(axis=1) < self._base.shape.radius + _CONCERN
        return people.chosen(order[reaches[order]][:_MAX_PEOPLE])
