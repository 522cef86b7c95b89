"""The door coordinator: runs an opening for the navigator, and ends it safely whatever goes wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.doorway import Doorway
from estimator_nodes.manipulation.motions import Abort, Hold, Models, Senses
from estimator_nodes.manipulation.opening import Opening
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.doors import Door
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.safety.velocity import STOP, Velocity

REQUEST, JOINTS, DOORS, SCAN, POSE = "request", "joint_states", "door_states", "laser_points", "tf"
_STALE = 0.4  # s
_PATIENCE = 4.0  # s for which a doubt only pauses the motion
_STALL_SECONDS = (0.5, 2.0)  # in the air, and on the door, which may be what holds it back
_LOST_SIGMA = 0.15  # m
_STRANGERS = 4  # points
_STOWED = 0.1  # rad
_SHIFTED = 0.01  # m or rad by which a joint that is not the arm's may move
_LONGEST_STEP = 0.1  # s


class Coordinator:
    """The caller keeps `senses` current, notes each input with `heard`, and calls `step`.

    `joints` is then the arm's command, or None while the arm is left alone.
    """

    def __init__(self, doors: list[Door], arm: Arm, parameters: CoordinatorParameters) -> None:
        self.doors, self.arm, self._parameters = {door.name: door for door in doors}, arm, parameters
        self.senses, self.request = Senses(), DoorRequest("", "")
        self.joints: Floats | None = None
        self._models, self._standing = Models.of(arm), dict[str, float]()
        self._collides = False
        self._heard: dict[str, float] = {}
        self._report = DoorReport()
        self._opening: Opening | None = None
        self._steps: Iterator[Velocity] | None = None
        self._failure: Abort | None = None  # set while the arm withdraws after it
        self._now = self._paused = self._lagging = self._straining = 0.0

    def heard(self, what: str, now: float) -> None:
        self._heard[what] = now

    def hear_joints(self, positions: Mapping[str, float], efforts: Mapping[str, float], now: float) -> None:
        """One message, which may hold only some joints. Efforts that are missing, not finite or all zero are none."""
        names, senses = self.arm.names, self.senses
        known = {name: value for name, value in positions.items() if math.isfinite(value)}
        senses.others |= {name: known[name] for name in known.keys() - names if self.arm.model.existJointName(name)}
        if all(name in known for name in names):
            senses.joints = np.array([known[name] for name in names])
            given = np.array([efforts.get(name, math.nan) for name in names])
            senses.efforts = given if np.isfinite(given).all() and given.any() else None
            self.heard(JOINTS, now)

    def step(self, now: float) -> DoorReport:
        seconds, self._now = min(max(now - self._now, 0.0), _LONGEST_STEP), now
        self.joints, velocity = None, STOP
        if self._is_fresh(REQUEST) and self.request.ticket != self._report.ticket and self._steps is None:
            self._begin()
        if self._steps is not None and (opening := self._opening):
            opening.seconds, before = seconds, opening.joints
            try:
                doubt = self._doubt(opening, seconds)
                velocity = STOP if doubt else next(self._steps)
                self._check_posture(opening, before)
                self.joints = opening.joints
                reason = f"{self._failure.text} Now " if self._failure else ""
                self._report = self._report._replace(text=f"paused: {doubt}" if doubt else reason + opening.state)
            except StopIteration:
                failure = self._failure or Abort("done", opening.outcome)
                self._end(failure.outcome, failure.text)
            except Abort as failure:
                self._fail(opening, failure)
        if not math.isfinite(sum(velocity)) or (self.joints is not None and not np.isfinite(self.joints).all()):
            self.joints, velocity = None, STOP
            self._end(Outcome.FAILED, "a command was not finite. The arm is held.")
        if self.joints is not None:  # an arm that is held may have been forced past a limit
            self.joints = np.clip(self.joints, self.arm.low, self.arm.high)
        if self.senses.joints is None:
            return self._report._replace(stowed=False, text=f"waiting for {', '.join(self.arm.names)} on {JOINTS}.")
        return self._report._replace(stowed=self.is_stowed, velocity=velocity)

    @property
    def is_stowed(self) -> bool:
        return self.senses.joints is not None and self._apart(self.senses.joints, self.arm.stow) < _STOWED

    @property
    def idle(self) -> dict[str, float]:
        """Where the controller's other joints are to stay."""
        return {name: self._standing.get(name, 0.0) for name in self.arm.idle}

    @property
    def is_busy(self) -> bool:
        return self._steps is not None

    def stow(self) -> bool:
        """On a person's word, wherever the robot is. Returns False if it is busy."""
        if self._steps is not None or self.senses.joints is None or not self.doors or self._unknown():
            return False
        opening = self._take_over(self._opening.way.door if self._opening else next(iter(self.doors.values())))
        self._steps, self._failure = opening.withdraw(), Abort("the arm was stowed on request.")
        return True

    def _apart(self, one: Floats, other: Floats) -> float:
        return float(np.abs(self.arm.way(one, other)).max())

    def _unknown(self) -> list[str]:
        return [name for name in (*self.arm.carrying, *self.arm.idle) if name not in self.senses.others]

    def _has_shifted(self, names: list[str]) -> bool:
        now = self.senses.others
        return any(abs(now.get(name, 0.0) - self._standing.get(name, 0.0)) > _SHIFTED for name in names)

    def _is_fresh(self, what: str) -> bool:
        return abs(self._now - self._heard.get(what, -math.inf)) <= _STALE

    def _begin(self) -> None:
        request = self.request
        self._report, self._failure = DoorReport(request.ticket), None
        if request.door not in self.doors:
            self._end(Outcome.REFUSED, f"the doors file has no door {request.door}.")
        elif not self._is_fresh(JOINTS):
            self._end(Outcome.FAILED, f"{JOINTS} does not give {', '.join(self.arm.names)}. Check the arm's driver.")
        elif unknown := self._unknown():
            self._end(Outcome.FAILED, f"{JOINTS} does not give {', '.join(unknown)}. Check their driver.")
        elif self._opening is None and not self.is_stowed:  # it may be holding a leaf off the base
            self._end(Outcome.FAILED, "the arm was out when this node started. Check it, and call stow_arm.")
        else:
            self._steps = self._take_over(self.doors[request.door]).run(request.towards, request.look_only)

    def _take_over(self, door: Door) -> Opening:
        """An opening that ended with the arm held goes on from there."""
        if self.senses.others != self._standing:
            self.arm.stand(self.senses.others)
            self._models = Models.of(self.arm)
        self._standing = dict(self.senses.others)
        opening = self._opening
        if opening is None or opening.way.door is not door or (self.is_stowed and not opening.holds_the_leaf):
            way = Doorway(door, self.arm.radius)
            opening = self._opening = Opening(way, self._models, self.senses, self._parameters)
        opening.arm, opening.collisions, opening.reach = self._models
        opening.collisions.at_door(opening.way.frame, opening.way.scene.leaf[:1])
        assert self.senses.joints is not None
        opening.joints = opening.joints + self.arm.way(opening.joints, self.senses.joints)
        if opening.plan is None:  # a continuous joint is commanded in the turn in which it is reported
            opening.joints = self.senses.joints.copy()
        opening.outcome, self._collides = Outcome.PASSED, True
        self._paused = self._lagging = 0.0
        return opening

    def _doubt(self, opening: Opening, seconds: float) -> str:
        """Why nothing may move just now. Raises Abort if that lasts, and at once for a cancel or a stall."""
        senses, wanted = self.senses, self._is_fresh(REQUEST) and self.request.ticket == self._report.ticket
        assert senses.joints is not None
        lags = self._apart(senses.joints, opening.joints) > self._parameters.arm.stall_error
        self._lagging = (self._lagging + seconds) * lags
        if self._lagging > _STALL_SECONDS[opening.row is not None]:
            raise Hold("the arm has stalled.")
        opening.touch.update(senses.joints, senses.efforts, opening.joints)
        limit = self._parameters.arm.force_limit
        self._straining = (self._straining + seconds) * (opening.touch.strain > limit)
        if self._straining > (_STALL_SECONDS[0] if self._failure else 0):  # it takes a moment to ease off
            opening.joints = opening.joints + self.arm.way(opening.joints, senses.joints)
            kind = Abort if opening.row is not None else Hold
            raise kind(f"the force on the arm has passed arm.force_limit, {limit:g} N.")
        if self._has_shifted(self.arm.carrying):
            raise Hold(f"{' or '.join(self.arm.carrying)} has moved, and the arm with it.")
        if not wanted and not self._failure:
            raise Abort("the navigator has cancelled.")
        doubt, kind = "", Abort
        if self.request.hold:
            doubt, kind = "the navigator has stopped the robot.", Hold
        elif not self._is_fresh(JOINTS):
            doubt, kind = f"{JOINTS} has stopped. Check the arm's driver.", Hold
        elif not self._failure:
            doubt = self._doubt_of_senses(opening)
        self._paused = (self._paused + seconds) * bool(doubt)
        if self._paused > _PATIENCE:
            raise kind(doubt)
        return doubt

    def _doubt_of_senses(self, opening: Opening) -> str:
        senses, way = self.senses, opening.way
        for what in (POSE, DOORS, SCAN):
            if not self._is_fresh(what):
                return f"the estimate is lost: nothing arrives on {what}."
        if way.door.name not in senses.doors or not senses.sigma < _LOST_SIGMA:
            return "the estimate is lost: the localizer is unsure of the pose, or does not know this door."
        if not opening.is_looking and opening.strangers() >= _STRANGERS:
            return "someone or something is in the doorway."
        return ""

    def _check_posture(self, opening: Opening, before: Floats) -> None:
        """No command may take the arm into a collision. One that it is in already, it may leave."""
        hit = opening.collisions.find(opening.joints, opening.way.mirror(opening.base))
        if hit and not self._collides:
            opening.joints = before
            raise Hold(f"{hit}.")
        self._collides = bool(hit)

    def _fail(self, opening: Opening, failure: Abort) -> None:
        """Retract if that is safe. An arm that has stalled, or keeps the leaf off the base, is held."""
        text = f"{self._failure.text} Then {failure.text}" if self._failure else failure.text
        if self.is_stowed and opening.row is None:
            self.joints = opening.joints + self.arm.way(opening.joints, self.arm.stow)
            self._end(failure.outcome, text)
        elif isinstance(failure, Hold) or self._failure or opening.holds_the_leaf:
            self.joints = self.senses.joints if self._is_fresh(JOINTS) else None
            self._end(Outcome.FAILED, f"{text} The arm is held. Send the goal again, or call stow_arm.")
        else:
            self._steps, self._failure, self._paused = opening.withdraw(), failure, 0.0
            self.joints = opening.joints

    def _end(self, outcome: Outcome, text: str) -> None:
        self._steps = self._failure = None
        self._report = self._report._replace(outcome=outcome, text=text)
