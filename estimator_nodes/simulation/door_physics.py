"""The arm and the doors in MuJoCo, under gravity. Only contact moves a leaf or a handle."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mujoco
import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door
from estimator_nodes.simulation.arm_body import BASE_JOINTS, DOOR, SOLID, TOOL, arm_spec
from estimator_nodes.simulation.arms import Manipulator

_TIME_STEP = 0.005  # s
_HEIGHT, _LEVER = 2.0, 0.13  # m: a leaf's height, and a lever's length
_RELEASE, _SHUT = math.radians(25), 0.004  # of the handle, and of the leaf
_STEPS_PER_CYCLE = 2  # of the physics, for each of the arm's controller
WRIST = "finger"  # the link that a force sensor carries
_BOX, _CAPSULE = mujoco.mjtGeom.mjGEOM_BOX, mujoco.mjtGeom.mjGEOM_CAPSULE


@dataclass(frozen=True)
class SimulatedDoor:
    """`closer` is the torque of its spring when shut, in N m. `stop` is an angle at which something blocks the leaf.

    The model's handle is the middle of a lever, which is on both faces and turns about its end nearer the leaf's edge.
    """

    door: Door
    angle: float = 0.0
    closer: float = 0.0
    locked: bool = False
    stop: float = math.inf


class DoorPhysics:
    """The base goes where it is told, and the servos follow trajectories as ros2_control's controller does.

    `collision` names the first two things that met, other than the tool and a leaf or its handle. `peak_force` is the
    most that those two have pressed on each other at any step: at one point, or at all points together.
    `on_cycle` is called at the controller's rate, and a trajectory reaches the servos `delay` after it was sent.
    """

    def __init__(
        self, robot: Manipulator, doors: Sequence[SimulatedDoor], base: Pose, walls: Floats | None = None
    ) -> None:
        self._doors = doors
        spec, start = arm_spec(robot)
        spec.option.timestep, spec.option.integrator = _TIME_STEP, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        for number, door in enumerate(doors):
            _add_door(spec, f"door{number}", door)
        for x, y, u, v in [] if walls is None else walls.tolist():
            size, middle = (math.hypot(u - x, v - y) / 2, 0.001, _HEIGHT / 2), ((x + u) / 2, (y + v) / 2, _HEIGHT / 2)
            spec.worldbody.add_geom(type=_BOX, size=size, pos=middle, quat=_about_z(math.atan2(v - y, u - x)), **SOLID)
        wrist = spec.body(WRIST).add_site(name=WRIST)
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_FORCE, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=wrist.name)
        self._model, self.names = spec.compile(), list(start)
        self._data = data = mujoco.MjData(self._model)
        self._arm = slice(BASE_JOINTS, BASE_JOINTS + len(start))
        data.qpos[:BASE_JOINTS], data.qpos[self._arm.stop :: 2] = base, [door.angle for door in doors]
        data.qpos[self._arm] = data.ctrl[:] = list(start.values())
        mujoco.mj_forward(self._model, data)
        self.jammed, self.collision, self.peak_force = False, "", 0.0
        self.delay = 0.0
        self.on_cycle: Callable[[], None] = lambda: None
        self._kinds, self._steps = self._model.geom_contype.tolist(), 0
        self._sent: deque[tuple[float, list[int], Floats, Floats]] = deque()
        self._edges: tuple[list[float], Floats] = ([], np.empty((0, 4)))
        self._servos, self._times, self._points = [0], np.arange(2.0), np.full((2, 1), data.ctrl[0])

    @property
    def time(self) -> float:
        return round(self._steps * _TIME_STEP, 6)

    @property
    def joints(self) -> Floats:
        return self._data.qpos[self._arm].copy()

    @property
    def velocities(self) -> Floats:
        return self._data.qvel[self._arm].copy()

    @property
    def torques(self) -> Floats:
        return self._data.qfrc_actuator[self._arm].copy()

    @property
    def wrist_force(self) -> Floats:
        """Of the tool on the arm, in the frame of the link WRIST."""
        return -self._data.sensordata

    @property
    def angles(self) -> list[float]:
        return self._data.qpos[self._arm.stop :: 2].tolist()

    def open_by_hand(self, number: int, angle: float) -> None:
        self._data.eq_active[number], self._data.qpos[self._arm.stop + 2 * number] = False, angle

    def edges(self) -> Floats:
        if (angles := np.round(self.angles, 5).tolist()) != self._edges[0]:
            parts = [one.door.segments(angle) for one, angle in zip(self._doors, angles, strict=True)]
            self._edges = angles, np.vstack(parts)
        return self._edges[1]

    def skeleton(self) -> Floats:
        """The arm's joints from above, for drawing."""
        return np.vstack([self._data.xanchor[self._arm], self._data.body("tool").xpos])[:, :2]

    def command(self, names: Sequence[str], times: Floats, points: Floats) -> None:
        """A trajectory, which replaces the last. Before its first point, the servos start from their last command."""
        self._sent.append((self.time + self.delay, [self.names.index(name) for name in names], times, points))

    def advance(self, seconds: float, base: Pose) -> None:
        """`base` is where the base is at the end."""
        data, count = self._data, round(seconds / _TIME_STEP)
        way = np.array(base) - data.qpos[:BASE_JOINTS]
        way[2] = (way[2] + math.pi) % math.tau - math.pi
        data.qvel[:BASE_JOINTS] = way / seconds
        for number, door in enumerate(self._doors):
            leaf, handle = data.qpos[self._arm.stop + 2 * number :][:2].tolist()
            held = data.eq_active[number] or leaf < _SHUT
            data.eq_active[number] = held and (door.locked or abs(handle) < _RELEASE)
        for _ in range(count):
            self._drive_servos()
            mujoco.mj_step(self._model, data)
            self._steps += 1
            if data.ncon:
                self._referee()
            if self._steps % _STEPS_PER_CYCLE == 0:
                self.on_cycle()

    def _drive_servos(self) -> None:
        now, commands = self.time, self._data.ctrl
        while self._sent and self._sent[0][0] <= now + 1e-9:
            start, self._servos, times, points = self._sent.popleft()
            self._times = np.concatenate([[start - 1e-9], start + times])
            self._points = np.concatenate([commands[None, self._servos], points])
        if not self.jammed and now <= self._times[-1] + _TIME_STEP:
            times, points, then = self._times, self._points, min(now + _TIME_STEP, self._times[-1])
            later = max(int(times.searchsorted(then)), 1)
            share = (times[later] - then) / (times[later] - times[later - 1])
            commands[self._servos] = points[later] + share * (points[later - 1] - points[later])

    def _referee(self) -> None:
        model, data, wrench, total = self._model, self._data, np.zeros(6), np.zeros(3)
        for number, pair in enumerate(data.contact.geom.tolist()):
            if {self._kinds[geom] for geom in pair} == {TOOL["contype"], DOOR["contype"]}:
                mujoco.mj_contactForce(model, data, number, wrench)
                force = wrench[:3] @ data.contact.frame[number].reshape(3, 3)
                total += force if self._kinds[pair[1]] == TOOL["contype"] else -force
                self.peak_force = max(self.peak_force, math.hypot(*force))
            elif not self.collision:
                self.collision = " and ".join(model.body(model.geom_bodyid[geom]).name for geom in pair)
        self.peak_force = max(self.peak_force, math.hypot(*total))


def _about_z(yaw: float) -> tuple[float, float, float, float]:
    return math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)


def _add_door(spec: mujoco.MjSpec, name: str, simulated: SimulatedDoor) -> None:
    door, model = simulated.door, simulated.door.model
    side, (x, y, yaw) = door.flip[1], door.hinge
    frame = spec.worldbody.add_body(name=f"{door.name}'s frame", pos=(x, y, 0), quat=_about_z(yaw))

    def add_box(body: mujoco.MjsBody, polygon: Floats, **more: float) -> None:
        low, high = (polygon * door.flip).min(axis=0), (polygon * door.flip).max(axis=0)
        size, centre = (*(high - low) / 2, _HEIGHT / 2), (*(high + low) / 2, _HEIGHT / 2)
        body.add_geom(type=_BOX, size=size, pos=centre, friction=(0.3, 0, 0), **more)

    def add_hinge(body: mujoco.MjsBody, name: str, axis: tuple[float, ...], most: float, *spring: float) -> None:
        stiffness, torque, damping, friction = spring
        body.add_joint(
            name=name,
            axis=axis,
            range=(0, most),
            limited=True,
            stiffness=stiffness,
            springref=-torque / (stiffness or 1),
            damping=damping,
            frictionloss=friction,
            armature=0.01,
        )

    for polygon in model.fixed:
        add_box(frame, polygon, **SOLID)
    leaf, closer = frame.add_body(name=f"{door.name}'s leaf"), simulated.closer
    most = min(model.angle_range[1], simulated.stop)
    add_hinge(leaf, name, (0, 0, side), most, closer / 2, closer, 3 + 4 * closer, 0.8)
    add_box(leaf, model.leaf, mass=20.0, **DOOR)
    along, across, height = model.handle
    middle = float(model.leaf[:, 1].min() + model.leaf[:, 1].max()) / 2
    handle = leaf.add_body(name=f"{door.name}'s handle", pos=(along + _LEVER / 2, side * middle, height))
    add_hinge(handle, f"{name}_handle", (0, -1, 0), math.radians(55), 0.8, 0.7, 0.05, 0.0)
    out = across - middle
    for ends in ((0, out, 0, -_LEVER, out, 0), (0, -out, 0, -_LEVER, -out, 0), (0, -out, 0, 0, out, 0)):
        handle.add_geom(type=_CAPSULE, size=(0.01, 0, 0), fromto=ends, mass=0.12, friction=(0.3, 0, 0), **DOOR)
    latch = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=name, active=simulated.angle < _SHUT)
    latch.data[:], latch.solref, latch.solimp[:2] = 0, (2 * _TIME_STEP, 1), (0.999, 0.9999)
