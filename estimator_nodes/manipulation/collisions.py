"""The URDF's collision shapes, by which Pinocchio judges every posture."""

from __future__ import annotations

import os
import sys
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.arm import Arm

shapes: Any = sys.modules.get("coal") or sys.modules["hppfcl"]  # whichever this Pinocchio was built with
TIP = 0.06  # m around the fingertip, within which the tool is meant to touch the door
FAR_AWAY = Pose(1e3, 0.0, 0.0)  # from any door
_SPACING, _MAX_POINTS = 8, 4000  # points along each edge of a shape, and of one shape


def load_shapes(model: Any, urdf: str, folders: tuple[str, ...] = ()) -> Any:
    """Meshes are looked for in the folders, and then where ROS has its packages."""
    places = [str(Path(folder).expanduser()) for folder in folders]
    places += [f"{prefix}/share" for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if prefix]
    try:
        return pinocchio.buildGeomFromUrdfString(model, urdf, pinocchio.GeometryType.COLLISION, package_dirs=places)
    except (ValueError, RuntimeError) as error:
        raise EstimatorError(
            f"the URDF's collision shapes cannot be read ({' '.join(str(error).split())[-200:]}). "
            "Source their package, or name the folder that holds it in arm.package_folders."
        ) from None


def surface_points(shape: Any) -> Floats:
    """In the shape's own frame."""
    if isinstance(shape, shapes.BVHModelBase):
        stride = 1 + shape.num_tris * _SPACING // _MAX_POINTS
        triangles = [shape.tri_indices(k) for k in range(0, shape.num_tris, stride)]
        corners = np.array(shape.vertices())[[[one[k] for k in range(3)] for one in triangles]]
        starts, ends = corners.reshape(-1, 3), np.roll(corners, 1, axis=1).reshape(-1, 3)
    else:
        shape.computeLocalAABB()
        around = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = np.array(list(product((-1, 1), repeat=2)))
        ring = ring if isinstance(shape, shapes.Box) else np.stack([np.cos(around), np.sin(around)], axis=1)
        starts, ends = (np.c_[ring, np.full(len(ring), end)] * shape.aabb_local.max_ for end in (-1, 1))
    return np.linspace(starts, ends, 2 * _SPACING if len(starts) < 20 else _SPACING).reshape(-1, 3)


class Collisions:
    """The arm against itself, the body, the base and one door.

    Links that share a joint are not tested against each other, nor are shapes that meet at the stowed posture.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm, model = arm, arm.model
        self._robot = load_shapes(model, arm.urdf, arm.parameters.package_folders)
        self._points = [surface_points(part.geometry) for part in self._robot.geometryObjects]
        for part in self._robot.geometryObjects:
            part.geometry = _hull(part.geometry)
        height = arm.parameters.base_height
        base = arm.base_from_root.inverse() * pinocchio.SE3(np.eye(3), np.array([0, 0, height / 2]))
        _add(self._robot, "the base", shapes.Cylinder(arm.radius, height), base)
        self._parts = list(self._robot.geometryObjects)
        # How many of the arm's joints move each part.
        self.links = [len(set(model.supports[part.parentJoint]) & set(arm.chain)) for part in self._parts]
        if not any(self.links):
            raise EstimatorError("the URDF gives the arm no collision shapes. Add them to its links.")
        for a, b in combinations(range(len(self._parts)), 2):
            if abs(self.links[a] - self.links[b]) > 1:
                self._robot.addCollisionPair(pinocchio.CollisionPair(a, b))
        data = pinocchio.GeometryData(self._robot)
        pinocchio.computeCollisions(model, arm.data, self._robot, data, arm.configuration(arm.stow), False)
        pairs = [(pair.first, pair.second) for pair in self._robot.collisionPairs]
        self.meeting = [pair for pair, result in zip(pairs, data.collisionResults, strict=True) if result.isCollision()]
        for pair in self.meeting:
            self._robot.removeCollisionPair(pinocchio.CollisionPair(*pair))
        self.at_door(np.empty((0, 8)), np.empty((0, 8)))

    def points(self, joints: Floats) -> list[Floats]:
        """Of each part's surface, in the base frame. The base is left out."""
        self._place(joints)
        placed = [self._arm.base_from_root * self._data.oMg[k] for k in range(len(self._points))]
        return [points @ at.rotation.T + at.translation for points, at in zip(self._points, placed, strict=True)]

    def at_door(self, fixed: Floats, leaf: Floats) -> None:
        """Boxes as in reach.py."""
        self._model, self._boxes = self._robot.copy(), []
        self._data = pinocchio.GeometryData(self._model)
        tip = self._arm.tool(self._arm.stow).point
        touches = [np.linalg.norm(points - tip, axis=1).min() < TIP for points in self.points(self._arm.stow)]
        for turns, box in [*((False, box) for box in fixed), *((True, box) for box in leaf)]:
            name = "the leaf" if turns else "the door's frame"
            index = _add(self._model, name, shapes.Box(*(2 * box[3:6])), pinocchio.SE3.Identity())
            self._boxes.append((index, turns, _placement(Pose(box[0], box[1], box[7]), box[2])))
            for part, link in enumerate(self.links):
                if link and not (turns and touches[part]):
                    self._model.addCollisionPair(pinocchio.CollisionPair(part, index))
        self._data = pinocchio.GeometryData(self._model)

    def find(self, joints: Floats, hinge_from_base: Pose, turn: float | None = None) -> str:
        """What would collide, if anything. `turn` is the leaf's yaw in the hinge frame; with None it is left out."""
        self._place(joints)
        root_from_hinge = (_placement(hinge_from_base) * self._arm.base_from_root).inverse()
        leaf = _placement(Pose(), -100.0) if turn is None else _placement(Pose(yaw=turn))
        for index, turns, box in self._boxes:
            self._data.oMg[index] = root_from_hinge * (leaf * box if turns else box)
        if not pinocchio.computeCollisions(self._model, self._data, True):
            return ""
        first = next(k for k, result in enumerate(self._data.collisionResults) if result.isCollision())
        pair = self._model.collisionPairs[first]
        return " would hit ".join(
            self._model.geometryObjects[k].name.removesuffix("_0") for k in (pair.first, pair.second)
        )

    def _place(self, joints: Floats) -> None:
        arm = self._arm
        pinocchio.updateGeometryPlacements(arm.model, arm.data, self._model, self._data, arm.configuration(joints))


def _hull(shape: Any) -> Any:
    """A mesh has no inside, so that a link could lie within another unseen. Its hull has, and is tested faster."""
    try:
        shape.buildConvexHull(True, "Qt")
    except (AttributeError, RuntimeError):  # it is no mesh, or the library was built without Qhull
        return shape
    return shape.convex


def _placement(pose: Pose, height: float = 0.0) -> Any:
    return pinocchio.SE3(pinocchio.rpy.rpyToMatrix(0.0, 0.0, pose.yaw), np.array([pose.x, pose.y, height]))


def _add(model: Any, name: str, shape: Any, placement: Any) -> int:
    order = (shape, placement) if pinocchio.__version__.startswith("2.") else (placement, shape)
    return int(model.addGeometryObject(pinocchio.GeometryObject(name, 0, *order)))
