"""The critics. Each gives every rollout a cost, in seconds of delay that it would be worth to avoid."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.controller.rollouts import Rollouts
from estimator_nodes.navigation.planners.local_planner import FOOTPATH_TOLL
from estimator_nodes.tracking.prediction import BODY, People

_ARRIVED = 0.3  # s to go
_TOUCH, _DRIVING_INTO, _WRONG_SIDE = 40.0, 400.0, 3.0  # s
_HARMFUL, _GLANCING = 0.08, 0.5  # m/s towards someone, and the share of a crossing speed that counts as such
_SOON, _FORESIGHT = 1.6, 15.0  # s after which the robot can still brake for a meeting, and that counts half
_LINGERING, _ONCOMING = 0.3, 0.8  # m/s, and a cosine
_AFTERWARDS = np.full(8, 0.5)  # s


class Critic(Protocol):
    def score(self, rollouts: Rollouts) -> Floats: ...


class ProgressCritic:
    """What is left of the path at the horizon. Of two rollouts that end alike, the one that is ahead sooner wins."""

    def score(self, rollouts: Rollouts) -> Floats:
        on_the_way = np.minimum(rollouts.to_go / _ARRIVED, 1.0)
        return rollouts.to_go[:, -1] + (on_the_way + 0.02 * rollouts.to_go) @ rollouts.steps


class ObstacleCritic:
    """Running into something, the more the faster and sooner; and each metre with less slack than the path has."""

    def score(self, rollouts: Rollouts) -> Floats:
        impacts = (0.3 * (rollouts.impact > 0) + 4 * rollouts.impact) @ (1 / (1 + rollouts.times))
        usual = np.minimum(rollouts.path_slack, 0.2).clip(0)
        tightness = np.maximum(usual - rollouts.slack, 0) / (usual + 0.05)
        return impacts + 2 * (tightness * np.abs(rollouts.velocities)) @ rollouts.steps


class FootpathCritic(NamedTuple):
    """Each second on a footpath, so the robot neither lingers nor waits on one. At its goal it has no choice."""

    path_is_barred: bool

    def score(self, rollouts: Rollouts) -> Floats:
        counts = self.path_is_barred | (rollouts.to_go > _ARRIVED)
        return FOOTPATH_TOLL * (rollouts.traffic * counts) @ rollouts.steps


class PeopleCritic(NamedTuple):
    """The expected number of touches, by each person's predicted spread. Driving into someone costs most.

    `side` is 1 for a robot that keeps to the right, and -1 for the left. Passing on the other side costs a little.
    `patience` falls from 1 while the robot gets nowhere, so that it does not wait for ever for a risk of nothing.
    """

    people: People
    radius: float
    side: float
    heading: complex  # of the path, with length 1
    patience: float

    def score(self, rollouts: Rollouts) -> Floats:
        """After its horizon a rollout stands for a while, or putting a meeting off would pass for avoiding it."""
        count, reach = len(rollouts.places), self.radius + BODY
        if not len(self.people.places):
            return np.zeros(count)
        steps = np.concatenate([rollouts.steps, _AFTERWARDS])
        places = np.hstack([rollouts.places, np.repeat(rollouts.places[:, -1:], len(_AFTERWARDS), 1)])
        velocities = np.hstack([rollouts.velocities, np.zeros((count, len(_AFTERWARDS)))])
        prediction, speeds = self.people.predict(times := steps.cumsum()), np.abs(self.people.velocities)

        unturn = self.people.velocities.conj() / speeds
        offsets = (places - prediction.places[:, None]) * unturn[:, None, None]  # the robot, as each person sees it
        near = np.abs(offsets.real) < reach + 4 * prediction.along[:, None]
        who, plan, step = np.nonzero(near & (np.abs(offsets.imag) < reach + 5 * prediction.across[:, None]))
        offsets, velocities = offsets[who, plan, step], velocities[plan, step] * unturn[who]
        abreast = _within(offsets.real, reach, prediction.along[who, step])
        in_line = _within(offsets.imag, reach, prediction.across[who, step])
        encounters = abreast * np.maximum(np.abs(velocities - speeds[who]), _LINGERING) / (2 * reach) * steps[step]

        towards = -(velocities * offsets.conj()).real / (np.abs(offsets) + 0.1)
        driving_into = np.clip((towards + _GLANCING * np.abs(velocities.imag)) / _HARMFUL, 0, 1)
        driving_into *= in_line * np.exp(-((times[step] / _SOON) ** 2))  # for a likely touch it brakes
        wrong_side = (self.side * offsets.imag < 0) & ((unturn[who] * self.heading).real < -_ONCOMING)
        costs = in_line * (self.patience * _TOUCH + _DRIVING_INTO * driving_into) + _WRONG_SIDE * wrong_side
        costs *= self.people.probabilities[who] * encounters / (1 + times[step] / _FORESIGHT)
        return np.bincount(plan, costs, count).astype(float)


def _within(offsets: Floats, reach: float, deviations: Floats) -> Floats:
    """The probability that an offset with a logistic error is within the reach. People stray more than a Gaussian."""
    scale = 0.9 / deviations
    return (np.tanh((reach - offsets) * scale) + np.tanh((reach + offsets) * scale)) / 2
