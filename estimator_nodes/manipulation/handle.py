"""Feeling for a lever that is not quite where the doors file has it, pressing it, and freeing the latch."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.manipulation.motions import Abort, Motions, Steps
from estimator_nodes.manipulation.passages import FEEL_RANGE, LATCHED, OFF_FACE, ON_LEVER, UNLATCHING, Task
from estimator_nodes.manipulation.script import ACROSS, ALONG, ANGLE, HEIGHT, HIGH, LOW
from estimator_nodes.navigation.handover import Outcome
from estimator_nodes.safety.velocity import STOP

_ASIDE = 0.04  # m along the leaf to the next try
_FEELING_SPEED, _TRYING_SPEED = 0.05, 0.03  # m/s
_MOVED = 0.03  # rad by which a leaf shows that it gave way
_HELD_FAST = 0.7  # of the force limit, with which the leaf is tried


def unlatch(motions: Motions, task: Task) -> Steps[float]:
    """From above the handle to a leaf that is a little open, with the lever down. Returns the height that it had."""
    way, aside, felt = task.way, [0.0, _ASIDE, -_ASIDE], False
    across = yield from _find_the_face(motions, task)
    while aside:
        yield from motions.glide("feeling for the handle", {ALONG: way.handle_along + aside.pop(0)})
        top, stiff = yield from _press(motions, task)
        felt |= top is not None
        if top is not None or not motions.control.estimator.is_measured:
            if (yield from _try_the_leaf(motions, task)):
                return way.handle_height if top is None else top - ON_LEVER
            shut = dict.fromkeys((ANGLE, LOW, HIGH), task.angle)
            yield from motions.glide("opening the door a little", shut | {ACROSS: across})
        aside.sort(reverse=not stiff)  # a lever is stiff near its pivot, which is towards the leaf's edge
        yield from motions.glide("feeling for the handle", {HEIGHT: task.clear_height})
    if felt:
        raise Abort("it is locked: the handle was pressed, and the leaf did not move.", Outcome.REFUSED)
    raise Abort(
        f"no handle was felt within {100 * FEEL_RANGE:.0f} cm of its place. Check it in the doors file.",
        Outcome.REFUSED,
    )


def _find_the_face(motions: Motions, task: Task) -> Steps[float]:
    """A hook has little room between leaf and lever, so the leaf is touched first. Returns where to go down."""
    assert motions.row is not None and motions.senses.joints is not None
    touch, across = motions.control.estimator, float(motions.row[ACROSS])
    if task.pulls and task.angle < LATCHED and touch.is_measured:
        before, (start, _) = touch.force.copy(), motions.arm.tool(motions.senses.joints)

        def has_met() -> bool:
            return bool(np.hypot(*(touch.force - before)[:2]) > 2 * motions.parameters.arm.touch_force)

        if (
            yield from motions.glide("feeling for the handle", {ACROSS: across - 3 * OFF_FACE}, _TRYING_SPEED, has_met)
        ):
            across += OFF_FACE - math.dist(motions.arm.tool(motions.senses.joints).point[:2], start[:2])
        yield from motions.glide("feeling for the handle", {ACROSS: across})
    return across


def _press(motions: Motions, task: Task) -> Steps[tuple[float | None, bool]]:
    """Returns the finger's height when it met the lever, if it did, and whether it took all the force allowed."""
    limits, touch, height = motions.parameters.arm, motions.control.estimator, task.way.handle_height + ON_LEVER
    free: list[float] = []

    def finger() -> float:
        assert motions.senses.joints is not None
        return float(motions.arm.tool(motions.senses.joints).point[2])

    def pushes_up() -> float:
        """Beyond what it did on the way down."""
        return float(touch.force[2] - np.median(free[-8:-2] or touch.force[2]))

    def has_met() -> bool:
        if finger() < height + FEEL_RANGE + 0.01 and pushes_up() > limits.touch_force:
            return True
        free.append(float(touch.force[2]))
        return pushes_up() > limits.press_force

    lowest = height - FEEL_RANGE - (0.02 if touch.is_measured else task.handle_travel)
    yield from motions.glide("feeling for the handle", {HEIGHT: height + FEEL_RANGE + 0.04})
    if not (yield from motions.glide("feeling for the handle", {HEIGHT: lowest}, _FEELING_SPEED, has_met)):
        return None, False
    top = finger()

    def is_down() -> bool:
        return pushes_up() > limits.press_force or finger() < top - task.handle_travel

    yield from motions.glide("turning the handle", {HEIGHT: top - 2 * task.handle_travel}, _FEELING_SPEED, is_down)
    return top, pushes_up() > limits.press_force


def _try_the_leaf(motions: Motions, task: Task) -> Steps[bool]:
    """A latched leaf is pushed or pulled with well under the force limit."""
    touch, limits, shut, before = (
        motions.control.estimator,
        motions.parameters.arm,
        motions.angle,
        motions.control.force.copy(),
    )

    def holds_fast() -> bool:
        return bool(np.hypot(*(touch.force - before)[:2]) > _HELD_FAST * limits.force_limit - limits.press_force / 2)

    def has_moved() -> bool:
        return motions.angle > shut + _MOVED

    ajar = dict.fromkeys((ANGLE, LOW, HIGH), task.angle + UNLATCHING)
    yield from motions.glide("opening the door a little", ajar, _TRYING_SPEED, lambda: holds_fast() or has_moved())
    for waited in motions.until("opening the door a little", 2, has_moved):
        if waited > 1:
            return False
        yield STOP
    yield from motions.glide("opening the door a little", ajar, 2 * _FEELING_SPEED)
    return True
