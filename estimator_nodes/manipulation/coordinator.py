"""The door coordinator: runs an opening for the navigator, and ends it safely whatever goes wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.base_motion import BaseMotion
from estimator_nodes.manipulation.doorway import Doorway
from estimator_nodes.manipulation.feedback import JointSample
from estimator_nodes.manipulation.force_control import MAX_YIELD, ForceController
from estimator_nodes.manipulation.motions import Abort, Hold, Models, Senses
from estimator_nodes.manipulation.opening import Opening
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.doors import Door
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome, Sector
from estimator_nodes.safety.arm_gate import Segment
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
_STRAIN_SECONDS = 0.3  # for which giving way may fail to bring the force under its limit
_YIELD_IN_AIR = 0.01  # m by which the tool gives way before it counts as having hit something
_STOPPED = "the emergency stop was pressed. The arm is held. Release it, and send the goal again or call stow_arm."


class Coordinator:
    """The caller keeps `senses` current, notes each input with `heard`, and calls `step`.

    The arm's commands go to `send`, through the arm's safety gate: from `step`, and whenever feedback calls for one.
    """

    def __init__(
        self, doors: list[Door], arm: Arm, parameters: CoordinatorParameters, send: Callable[[Segment], None]
    ) -> None:
        self.doors, self.arm, self._parameters = {door.name: door for door in doors}, arm, parameters
        self.senses, self.request = Senses(BaseMotion(parameters.base.reaction_time)), DoorRequest("", "")
        self.control, self._stopped_passage = ForceController(arm, send), ""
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

    def hear_joints(
        self,
        stamp: float,
        positions: Mapping[str, float],
        velocities: Mapping[str, float],
        efforts: Mapping[str, float],
        now: float,
    ) -> None:
        """One message, which may hold only some joints. Velocities or efforts that are not all finite are none."""
        names, senses = self.arm.names, self.senses
        for name in positions.keys() - names:
            if math.isfinite(positions[name]) and self.arm.model.existJointName(name):
                senses.others[name] = positions[name]
        if (joints := _row(positions, names)) is not None:
            senses.joints = joints
            self.heard(JOINTS, now)
            self.control.hear_joints(JointSample(stamp, joints, _row(velocities, names), _row(efforts, names)), now)

    def set_emergency_stop(self, is_on: bool, now: float) -> None:
        """A stop holds the arm at once and ends whatever it was doing, the navigator's further attempts included."""
        self.control.set_emergency_stop(is_on, self._is_fresh(JOINTS), now)
        if is_on:
            self._stopped_passage = self.request.passage
            if self.is_busy:
                self._end(Outcome.STOPPED, _STOPPED)

    def step(self, now: float) -> DoorReport:
        seconds, self._now = min(max(now - self._now, 0.0), _LONGEST_STEP), now
        velocity = STOP
        self.senses.motion.update(self.senses.pose, self.request.command if self._is_fresh(REQUEST) else None, now)
        if self._is_fresh(REQUEST) and self.request.ticket != self._report.ticket and self._steps is None:
            self._begin()
        if self._steps is not None and (opening := self._opening):
            opening.seconds = seconds
            try:
                velocity = self._advance(opening, self._steps)
            except StopIteration:
                failure = self._failure or Abort("done", opening.outcome)
                self._end(failure.outcome, failure.text)
            except Abort as failure:
                self._fail(opening, failure)
        if self.senses.joints is None:
            return self._report._replace(stowed=False, text=f"waiting for {', '.join(self.arm.names)} on {JOINTS}.")
        swept = self._opening.swept if self._opening and self.is_busy else Sector()
        return self._report._replace(stowed=self.is_stowed, velocity=velocity, swept=swept)

    @property
    def is_stopped(self) -> bool:
        return self.control.gate.is_stopped

    @property
    def feedback_problem(self) -> str:
        """What is implausible in the force feedback, while the arm rests stowed."""
        at_rest = self.is_stowed and not self.is_busy and self._is_fresh(JOINTS)
        return self.control.estimator.problem(self._now) if at_rest else ""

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

    def stow(self) -> str:
        """On a person's word, wherever the robot is. Returns why not, if it does not begin."""
        if self.is_stopped:
            return "the emergency stop is on. Release it, and ask again."
        if self.is_busy:
            return "the arm is at work. Cancel the goal first."
        if not self._is_fresh(JOINTS) or not self.doors or self._unknown():
            return "the arm's joints or the doors are unknown."
        if not self.control.estimator.is_measured or self.control.estimator.silence(self._now):
            self.control.estimator.calibrate(self._now)  # if that fails, the following error serves
        opening = self._take_over(self._opening.way.door if self._opening else next(iter(self.doors.values())))
        self._steps, self._failure = opening.withdraw(), Abort("the arm was stowed on request.")
        return ""

    def _advance(self, opening: Opening, steps: Iterator[Velocity]) -> Velocity:
        before, doubt = opening.joints, self._doubt(opening, opening.seconds)
        velocity = STOP if doubt else next(steps)
        opening.pace *= not doubt
        if not math.isfinite(sum(velocity) + opening.joints.sum()):
            opening.joints = before
            raise Hold("a command was not finite.")
        self._check_posture(opening, before)
        self.control.is_in_free_air = opening.row is None
        self.control.move_to(opening.joints, self._now)
        reason = f"{self._failure.text} Now " if self._failure else ""
        self._report = self._report._replace(text=f"paused: {doubt}" if doubt else reason + opening.state)
        return velocity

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
        if self.is_stopped or (request.passage and request.passage == self._stopped_passage):
            self._stopped_passage = request.passage
            self._end(Outcome.STOPPED, _STOPPED)
        elif request.door not in self.doors:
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
            opening = self._opening = Opening(way, self._models, self.control, self.senses, self._parameters)
        opening.arm, opening.collisions, opening.reach = self._models
        opening.collisions.at_door(opening.way.frame, opening.way.scene.leaf[:1])
        assert self.senses.joints is not None
        opening.joints = opening.joints + self.arm.way(opening.joints, self.senses.joints)
        if opening.plan is None:  # a continuous joint is commanded in the turn in which it is reported
            opening.joints = self.senses.joints.copy()
        opening.outcome, self._collides = Outcome.PASSED, True
        self._paused = self._lagging = self._straining = 0.0
        self.control.start(opening.joints, self._now)
        return opening

    def _doubt(self, opening: Opening, seconds: float) -> str:
        """Why nothing may move just now. Raises Abort if that lasts, and at once for a cancel or a stall."""
        senses, wanted = self.senses, self._is_fresh(REQUEST) and self.request.ticket == self._report.ticket
        assert senses.joints is not None
        lags = self._apart(senses.joints, opening.joints) > self._parameters.arm.stall_error
        self._lagging = (self._lagging + seconds) * lags
        if self._lagging > _STALL_SECONDS[opening.row is not None]:
            raise Hold("the arm has stalled.")
        self._check_force(opening, seconds)
        if self._has_shifted(self.arm.carrying):
            raise Hold(f"{' or '.join(self.arm.carrying)} has moved, and the arm with it.")
        if not wanted and not self._failure:
            raise Abort("the navigator has cancelled.")
        doubt, kind = "", Abort
        if self.request.hold and self._is_fresh(REQUEST):
            doubt, kind = "the navigator has stopped the robot.", Hold
        elif not self._is_fresh(JOINTS):
            doubt, kind = f"{JOINTS} has stopped. Check the arm's driver.", Hold
        elif silence := self.control.estimator.silence(self._now):
            doubt, kind = silence, Hold
        elif not self._failure:
            doubt = self._doubt_of_senses(opening)
        self._paused = (self._paused + seconds) * bool(doubt)
        if self._paused > _PATIENCE:
            raise kind(doubt)
        return doubt

    def _check_force(self, opening: Opening, seconds: float) -> None:
        """The inner loop gives way. This ends an attempt in which that is not enough, or should not be needed."""
        control, limit = self.control, f"arm.force_limit, {self._parameters.arm.force_limit:g} N"
        self._straining = (self._straining + seconds) * (control.load > 1)
        if control.servos.give_against_the_force:
            control.servos.compliance = 1.0
            raise Hold(
                "the force feedback has the wrong sign: the arm gives the other way. Check its driver and frame."
            )
        if opening.row is None and (control.yielded > _YIELD_IN_AIR or self._straining > _STRAIN_SECONDS):
            raise Hold(f"the arm has met something in the air, with a force near {limit}.")
        if control.yielded >= MAX_YIELD or self._straining > _STRAIN_SECONDS:
            raise Abort(f"giving way does not keep the force on the arm under {limit}.")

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
            self.control.move_to(opening.joints + self.arm.way(opening.joints, self.arm.stow), self._now)
            self._end(failure.outcome, text)
            return
        if self._is_fresh(JOINTS):
            opening.joints = self.control.relax()
        if isinstance(failure, Hold) or self._failure or opening.holds_the_leaf:
            self._end(Outcome.FAILED, f"{text} The arm is held. Send the goal again, or call stow_arm.")
        else:
            self._steps, self._failure, self._paused, self._straining = opening.withdraw(), failure, 0.0, 0.0
            self.control.move_to(opening.joints, self._now)

    def _end(self, outcome: Outcome, text: str) -> None:
        if self.is_busy:
            self.control.finish(self._now)
        self._steps = self._failure = None
        self._report = self._report._replace(outcome=outcome, text=text)


def _row(values: Mapping[str, float], names: list[str]) -> Floats | None:
    row = [values.get(name, math.nan) for name in names]
    return np.array(row) if math.isfinite(sum(row)) else None
