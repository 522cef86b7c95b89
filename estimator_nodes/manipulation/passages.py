"""The ways through a door, by pushing and by pulling. Each leaves some choices open, which planning.py makes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import wrap
from estimator_nodes.manipulation.doorway import Doorway
from estimator_nodes.manipulation.script import (
    ACROSS,
    ALONG,
    ANGLE,
    HANDLE,
    HEIGHT,
    LOW,
    TURN,
    YAW,
    Script,
    Stage,
    X,
    Y,
    fingertips,
)

LATCHED, UNLATCHING = 0.06, 0.09  # rad: below this it may be latched; by this it is opened while the lever is down
FEEL_RANGE = 0.05  # m by which the handle may be off
OFF_FACE = 0.012  # m from the leaf to the fingertip, while the hook goes down behind the lever
ON_LEVER = 0.018  # m from the lever's axis up to the finger's, when they touch
_ROOM_BEHIND = 0.5  # rad from which the tool can get behind a leaf that opens towards it
_HOVER, _TOUCH, _FROM_THE_TIP = 0.1, 0.008, 0.08  # m
_BACKING = 0.025  # m from the leaf, at which the tool moves along it once it has let go
_BACKING_SLOPE = 0.15  # more, towards the hinge: the laser is past the door by then, and the pose centimetres off
_STRIDE = 0.06  # m between the base's rows

# Each choice: the least, the usual, the most, and the stage that it bears on first. Turns are the finger's.
_LEAVING = {
    "height": (-0.3, 0.0, 0.2, Stage.THROUGH),  # of the push, beyond that which clears the handle
    "turn_wide": (1.9, 2.8, 4.0, Stage.PUSH),
    "turn_last": (2.2, 3.0, 4.4, Stage.THROUGH),
    "widest": (-0.25, -0.03, 0.0, Stage.THROUGH),
    "early": (0.0, 0.0, 0.8, Stage.THROUGH),  # m before the base is clear of the leaf, at which the tool lets go
    "tuck_speed": (0.25, 0.4, 0.6, Stage.LET_GO),
    "tuck_out": (-0.1, 0.1, 0.3, Stage.LET_GO),  # beyond the base's rim
    "tuck_round": (0.0, 0.3, 1.0, Stage.LET_GO),  # share of the way round to straight ahead
    "tuck_up": (-0.3, 0.0, 0.3, Stage.LET_GO),
}
PUSHING = _LEAVING | {
    "stand": (0.15, 0.42, 0.75, Stage.REACH),  # between the base and the closed leaf
    "turn_handle": (-0.5, 0.0, 0.5, Stage.REACH),
    "along": (0.4, 0.6, 0.9, Stage.PUSH),  # share of the leaf
    "ajar": (0.12, 0.25, 0.7, Stage.PUSH),
    "wide_at": (-0.2, 0.15, 0.4, Stage.THROUGH),
    "trail": (-0.3, 0.1, 0.4, Stage.THROUGH),
    "veer_at": (0.3, 0.7, 1.1, Stage.THROUGH),
    "veer": (-1.5, 0.0, 2.5, Stage.THROUGH),
}
PULLING = _LEAVING | {
    "bearing": (0.35, 0.8, 1.3, Stage.REACH),  # of the base from the hinge, while the tool goes round the leaf
    "out": (-0.3, 0.38, 0.65, Stage.REACH),  # beyond the leaf's swing
    "heading": (-1.2, 0.0, 1.2, Stage.REACH),
    "back": (0.0, 0.35, 0.6, Stage.REACH),
    "turn_handle": (-0.5, 0.2, 0.5, Stage.REACH),
    "swivel": (-1.4, -0.45, 1.4, Stage.ROUND),
    "pulled": (0.7, 1.0, 1.3, Stage.ROUND),
    "turn_pulled": (0.3, 1.25, 1.45, Stage.ROUND),
    "ahead": (0.25, 0.5, 0.8, Stage.ROUND),  # rad by which the tool gets ahead of the closing leaf
    "speed": (0.35, 0.55, 0.7, Stage.ROUND),
    "turn_caught": (1.6, 1.75, 2.7, Stage.ROUND),
    "inside": (0.06, 0.07, 0.16, Stage.ROUND),
    "pushed": (0.0, 0.5, 1.0, Stage.PUSH),  # share of the remaining angle, before the base drives
    "along": (0.4, 0.8, 0.92, Stage.PUSH),
    "along_last": (0.35, 0.42, 0.9, Stage.THROUGH),
    "corner": (0.3, 0.5, 0.9, Stage.THROUGH),
    "wide_at": (0.2, 0.45, 1.0, Stage.THROUGH),  # share of the curve
}


class Task(NamedTuple):
    """`angle` is the leaf's, at rest. `hook` is the length of the tool's, or zero."""

    way: Doorway
    pulls: bool
    angle: float
    hook: float
    handle_travel: float
    base_speed: float
    closing_rate: float

    @property
    def by_handle(self) -> bool:
        return self.angle < (_ROOM_BEHIND if self.pulls else LATCHED)

    @property
    def clear_height(self) -> float:
        """At which the tool passes over the handle, wherever that is."""
        return self.way.handle_height + FEEL_RANGE + self.hook + 0.03


def pushing(task: Task, choice: dict[str, float]) -> Floats:
    """The base keeps to the lane, while the tool pushes the leaf ahead of it and then slides out towards its tip."""
    way, widest = task.way, max(task.way.widest + choice["widest"], task.angle)
    shut, along = -way.radius - choice["stand"], choice["along"] * way.width
    stand = shut + (choice["wide_at"] - shut) * max(0.0, task.angle - 0.3) / widest
    base, touching = [way.lane, stand, math.pi / 2], way.push_face - _TOUCH
    if task.by_handle:
        script = _by_the_handle(task, base, math.pi + choice["turn_handle"])
        script.go(Stage.RELEASE, {HEIGHT: task.clear_height, ACROSS: touching, HANDLE: 0})
        script.go(Stage.PUSH, {ALONG: along, ANGLE: task.angle + 0.13})
    else:
        first = [task.angle, along, touching - _HOVER, task.clear_height + choice["height"], math.pi]
        script = Script([*base, *first], 0, task.base_speed)
        script.go(Stage.REACH, {ACROSS: touching})
    ajar = max(choice["ajar"], script.last[ANGLE])
    script.go(Stage.PUSH, {ANGLE: ajar, HEIGHT: task.clear_height + choice["height"]})

    driven = np.arange(1, 60) * _STRIDE
    yaw = math.pi / 2 + np.clip(choice["veer"] * np.maximum(stand + driven - choice["veer_at"], 0), -0.8, 1.2)
    path = np.c_[(way.lane, stand) + _STRIDE * np.cumsum(np.c_[np.cos(yaw), np.sin(yaw)], axis=0), yaw]
    clear = (path[:, 1] > 0) & (np.hypot(*path[:, :2].T) > way.width + way.radius + 0.08)
    held = int(np.argmax(clear)) + 1
    rows = np.tile(script.last, (held + 2, 1))
    rows[:, : YAW + 1], y = path[: held + 2], stand + driven[: held + 2]
    marks = [stand, max(choice["wide_at"], stand + 0.1), y[held - 1]]
    rows[:, ANGLE] = np.interp(y, marks[:2], [ajar, widest])
    rows[:, ALONG] = np.clip(y - choice["trail"], along, max(along, way.width - _FROM_THE_TIP))
    rows[:, TURN] = np.interp(y, marks, [script.last[TURN], choice["turn_wide"], choice["turn_last"]])
    return _through(task, script, rows, held, choice)


def pulling(task: Task, choice: dict[str, float]) -> Floats:
    """The hook pulls the leaf half open, goes round its edge faster than a closer can shut it, and then pushes."""
    way, widest = task.way, max(task.way.widest + choice["widest"], task.angle)
    place = (way.width + way.radius + choice["out"]) * _unit(choice["bearing"])
    heading = -math.pi / 2 - math.atan2(place[0] - 0.6 * way.width, place[1]) + choice["heading"]
    touching, inside = way.push_face - _TOUCH, way.width - choice["inside"]
    if task.by_handle:
        script = _by_the_handle(task, [*(place + choice["back"] * _unit(heading)), heading], choice["turn_handle"])
        script.go(Stage.RELEASE, {HEIGHT: way.handle_height + ON_LEVER + 0.012})
        pulled, turn = max(choice["pulled"], task.angle + 0.2), choice["turn_pulled"]
        half = {ANGLE: (script.last[ANGLE] + pulled) / 2, TURN: (script.last[TURN] + turn) / 2}
        script.go(Stage.PULL, half | {X: place[0], Y: place[1]})
        script.go(Stage.PULL, {ANGLE: pulled, TURN: turn, YAW: heading + choice["swivel"]})
        speed, caught, more = choice["speed"], pulled - choice["ahead"], choice["turn_caught"] - turn
        script.go(Stage.ROUND, {HEIGHT: script.last[HEIGHT] + task.hook, TURN: turn + 0.05 * more}, speed)
        out = {ALONG: way.width + 0.07, HEIGHT: task.clear_height, HANDLE: 0, TURN: turn + 0.4 * more}
        script.go(Stage.ROUND, out, speed)
        script.go(Stage.ROUND, {ANGLE: caught + 0.06, ACROSS: touching, TURN: turn + 0.9 * more}, speed)
        script.go(Stage.CATCH, {ANGLE: caught, ALONG: inside, TURN: turn + more}, speed)
        script.let_go(Stage.ROUND, task.closing_rate)
    else:
        first = [task.angle, inside, touching - _HOVER, task.clear_height, choice["turn_caught"] + 0.4]
        script = Script([*place, heading, *first], 0, task.base_speed)
        script.go(Stage.REACH, {ACROSS: touching})

    # A curve into the lane, and then straight on.
    corner, entry = np.array([way.lane, min(choice["corner"], place[1] - 0.05)]), np.array([way.lane, 0.0])
    count = max(4, math.ceil(1.2 * np.linalg.norm(place - entry) / _STRIDE))
    t = np.arange(count + 1)[:, None] / count
    tangents = (1 - t) * (corner - place) + t * (entry - corner)
    yaws = -math.pi / 2 + wrap(np.arctan2(tangents[:, 1], tangents[:, 0]) + math.pi / 2)
    curve = np.c_[(1 - t) ** 2 * place + 2 * t * (1 - t) * corner + t**2 * entry, yaws]
    beyond = -np.arange(_STRIDE, way.depth + way.radius + 0.25, _STRIDE)
    path = np.vstack([curve[1:], np.c_[np.full(len(beyond), way.lane), beyond, np.full(len(beyond), -math.pi / 2)]])
    angle, turn = script.last[ANGLE], script.last[TURN]
    share = choice["pushed"]
    pushed = {ANGLE: angle + share * (widest - angle), TURN: turn + share * (choice["turn_wide"] - turn)}
    script.go(Stage.PUSH, pushed | {YAW: yaws[0], ALONG: inside + share * (choice["along"] * way.width - inside)})
    rows, held = np.tile(script.last, (len(path), 1)), count + math.ceil(way.radius / _STRIDE)
    rows[:, : YAW + 1], index, marks = path, np.arange(1, len(path) + 1), [0, choice["wide_at"] * count, held]
    rows[:, ANGLE] = np.interp(index, marks[:2], [script.last[ANGLE], widest])
    alongs = [script.last[ALONG], choice["along"] * way.width, choice["along_last"] * way.width]
    rows[:, ALONG] = np.interp(index, marks, alongs)
    rows[:, TURN] = np.interp(index, marks, [script.last[TURN], choice["turn_wide"], choice["turn_last"]])
    rows[:, HEIGHT] += choice["height"] * np.minimum(index / count, 1)
    return _through(task, script, rows, held, choice)


def _by_the_handle(task: Task, base: list[float], turn: float) -> Script:
    """All that feeling for the handle may ask of the arm. What it really does is in handle.py."""
    way, out = task.way, 1 if task.pulls else -1
    face, gap = way.pull_face if task.pulls else way.push_face, OFF_FACE
    first = [task.angle, way.handle_along, face + out * _HOVER, task.clear_height, turn]
    script = Script([*base, *first], 1, task.base_speed)
    script.go(Stage.REACH, {ACROSS: face + out * gap})
    script.go(Stage.FEEL, {ALONG: way.handle_along + 0.035})
    script.go(
        Stage.FEEL, {ALONG: way.handle_along - 0.035, HEIGHT: way.handle_height - task.handle_travel - FEEL_RANGE}
    )
    pressed = way.handle_height + ON_LEVER - task.handle_travel
    script.go(Stage.FEEL, {ALONG: way.handle_along, HEIGHT: pressed, ANGLE: task.angle + UNLATCHING})
    return script


def _through(task: Task, script: Script, rows: Floats, held: int, choice: dict[str, float]) -> Floats:
    """The tool holds the leaf for some of these rows, and is then tucked in while the base drives on."""
    held = max(1, held - round(choice["early"] / _STRIDE))
    script.add(Stage.THROUGH, rows[:held])
    last = script.last
    x, y = fingertips(last[None])[0] - last[: Y + 1]
    start = np.array([math.hypot(x, y), wrap(math.atan2(y, x) - last[YAW]), last[HEIGHT]])
    end = (task.way.radius + choice["tuck_out"], start[1] * (1 - choice["tuck_round"]), start[2] + choice["tuck_up"])
    length = np.linalg.norm((end - start) * (1, (start[0] + end[0]) / 2, 1))
    tucking = math.ceil(length / choice["tuck_speed"] / (_STRIDE / task.base_speed))
    path = rows[held:, : YAW + 1]
    path = np.vstack([path, np.tile(path[-1], (max(0, tucking - len(path)) + 1, 1))])
    path = np.linspace(np.vstack([last[: YAW + 1], path[:-1]]), path, 3, axis=1)[:, 1:].reshape(-1, 3)
    share = np.minimum(np.arange(1, len(path) + 1) / (2 * tucking), 1)
    out, bearing, height = (start + share[:, None] * (end - start)).T
    x, y = path[:, X] + out * np.cos(path[:, YAW] + bearing), path[:, Y] + out * np.sin(path[:, YAW] + bearing)
    free, (c, s) = np.tile(last, (len(path), 1)), _unit(last[ANGLE])
    free[:, : YAW + 1], free[:, HEIGHT], free[:, ALONG], free[:, ACROSS] = path, height, c * x + s * y, c * y - s * x
    past_the_tip = np.maximum(free[:, ALONG] - task.way.width - _FROM_THE_TIP, 0)
    backing = _BACKING * np.minimum(np.arange(1, len(free) + 1) / 2, 1)  # the leaf may be at its stop
    backing += np.clip(_BACKING_SLOPE * (last[ALONG] - free[:, ALONG]), 0, 2 * _BACKING)
    free[:, ACROSS] = np.minimum(free[:, ACROSS], last[ACROSS] - backing + past_the_tip)
    free[:, TURN] -= path[:, YAW] + bearing - last[YAW] - start[1]
    script.add(Stage.LET_GO, free[: 2 * tucking], choice["tuck_speed"] + task.base_speed)
    script.add(Stage.LEAVE, free[2 * tucking :], choice["tuck_speed"] + task.base_speed)
    script.let_go(Stage.LET_GO, task.closing_rate)
    script.last[LOW] = 0  # where the base ends, the leaf may do as it likes
    return script.rows()


def _unit(angle: float) -> Floats:
    return np.array([math.cos(angle), math.sin(angle)])
