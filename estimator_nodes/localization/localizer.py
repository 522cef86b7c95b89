"""The localizer: drives a filter with placed measurements. The node and replay both feed this object."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.choice import make_filter
from estimator_nodes.localization.filter import NO_ESTIMATE, Estimate, Motion, State
from estimator_nodes.localization.models.health import support
from estimator_nodes.localization.models.sight import faces_a_wall
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid import UnusableMap
from estimator_nodes.maps.loading import Map, as_grid, load_map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.measurements import sensor_of, to_points
from estimator_nodes.perception.points import NoReturn, Points, SensorFault
from estimator_nodes.perception.sonar import Echo, Ring

_SETTLING_UPDATES = 5  # after a reset, even if the robot stands still
_REST_CHECK = 0.5  # s between looks at a scan while the robot stands still
_ODOMETRY_JUMP, _TOP_SPEED = 2.0, 5.0  # m and m/s; odometry that goes further was reset
_UNBROKEN = 1.5  # m or rad of odometry across a jump in time, up to which the robot has simply driven on
_BLIND_DISTANCE = 5.0  # m driven with no usable reading, after which the robot counts as lost
_BLIND_STEP = 0.1  # m or rad since the last update, beyond which odometry's error is added
_BLIND_DRIFT = 0.05  # m and rad of error for each metre or radian driven since the last update
# The part of the error that no number of scans averages away: m for each metre of a cell, m on a vector map, and rad.
_GRID_ERROR, _VECTOR_ERROR, _HEADING_ERROR = 0.25, 0.003, 0.002
_OFF_MAP = 10.0  # m


class Localization(NamedTuple):
    """The result for one measurement. `updated` is False where only odometry moved the pose."""

    stamp: float
    map_from_base: Pose
    map_from_odom: Pose
    covariance: Floats
    state: State
    updated: bool

    @property
    def odom_from_base(self) -> Pose:
        return self.map_from_odom.step_to(self.map_from_base)


class Localizer:
    """It starts at `initial_pose` if that is set, and otherwise anywhere."""

    def __init__(
        self, world: Map, parameters: LocalizerParameters | None = None, executor: Executor | None = None
    ) -> None:
        """Given an executor with one worker, a search runs there and never holds up `observe`."""
        self.world = world
        self.parameters = parameters or LocalizerParameters()
        self.grid = as_grid(world)
        self.filter, self.surfaces = make_filter(world, self.grid, self.parameters, executor)
        self._faults: dict[object, str] = {}
        self._sampling = np.random.default_rng(max(self.parameters.random_seed, 0))
        error = _VECTOR_ERROR if isinstance(world, VectorMap) else _GRID_ERROR * world.resolution
        self._map_covariance = np.diag([error, error, _HEADING_ERROR]) ** 2
        given = self.parameters.initial_pose
        covariance = np.diag([given.sigma_xy, given.sigma_xy, given.sigma_yaw]) ** 2
        self.reset(
            Estimate(Pose(given.x, given.y, given.yaw), covariance) if self.parameters.set_initial_pose else None
        )

    @staticmethod
    def from_file(
        map_path: Path, parameters: LocalizerParameters | None = None, executor: Executor | None = None
    ) -> Localizer:
        world = load_map(map_path)
        try:
            return Localizer(world, parameters, executor)
        except UnusableMap as error:
            raise EstimatorError(f"{map_path}: {error}") from None

    def reset(self, start: Estimate | None, odom_from_base: Pose | None = None) -> None:
        """Begin at an estimate, or anywhere. It holds at this odometry, or else at the next measurement."""
        if start is not None:
            self._check(start)
        self.filter.reset(start)
        self._start = start
        self._estimate = start or NO_ESTIMATE
        self._updated_odometry = self._last_odometry = odom_from_base
        self._updated_stamp = self._last_stamp = math.nan
        self._sensors: dict[object, tuple[float, Pose]] = {}  # when and where each was last looked at
        self._ring, self._seen_at = Ring(), -math.inf
        self._forced, self._rewound = _SETTLING_UPDATES, False

    def rewind(self) -> None:
        """Time jumped back. The next odometry tells whether a recording has begun again, or only the clock was set."""
        self._rewound = True

    def restart(self) -> None:
        """As it was last started."""
        self.reset(self._start)

    def force_update(self) -> None:
        """Use the next measurement even if the robot has not moved."""
        self._forced = max(self._forced, 1)

    def observe(self, placed: Placed) -> Localization | None:
        """The pose at the measurement's stamp, or None while there is not even a guess or a whole sonar ring."""
        if isinstance(placed.measurement, Echo):
            ring = self._ring.add(placed.measurement, placed)
            return self.observe(ring) if ring else None
        stamp, odometry = placed.measurement.stamp, placed.odom_from_base
        self._last_placed = placed
        if self._rewound:
            self._after_rewind(odometry)
        motion = self._motion_to(stamp, odometry)
        points = self._points_if_due(placed)
        if points is not None:
            self._estimate = self.filter.update(motion, points)
            self._updated_stamp, self._updated_odometry = stamp, odometry
            self._forced = max(self._forced - 1, 0)
        estimate = self._estimate
        pose, covariance, state = estimate.pose, estimate.covariance, estimate.state
        if not estimate.on_door:
            covariance = covariance + self._map_covariance
        if points is None:
            pose @= motion.step
            if motion.size > _BLIND_STEP:
                covariance = covariance + np.eye(3) * (_BLIND_DRIFT * motion.size) ** 2
                state = State.LOST if motion.step.distance > _BLIND_DISTANCE else state
        spread = covariance.item(0) + covariance.item(4) + covariance.item(8)
        if not (estimate.share > 0 and math.isfinite(sum(pose) + spread)):
            return None
        return Localization(stamp, pose, pose @ odometry.inverse(), covariance, state, points is not None)

    @property
    def fault(self) -> str:
        """Why a sensor's readings are unusable, if they are."""
        return " ".join(self._faults.values())

    def last_points(self) -> Points:
        """What the sensor saw at the last result. Looking does not disturb the run's random numbers."""
        return to_points(self._last_placed, self.parameters.laser, self.parameters.depth, np.random.default_rng(0))

    def points(self, placed: Placed) -> Points:
        """The measurement as the filter sees it. Raises SensorFault if it holds nothing usable."""
        return to_points(placed, self.parameters.laser, self.parameters.depth, self._sampling)

    def _check(self, start: Estimate) -> None:
        covariance = start.covariance
        if not (start.pose.is_finite and np.all(np.abs(covariance) < 1e12) and covariance.shape == (3, 3)):
            raise EstimatorError("the initial pose and its covariance must be finite.")
        if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            raise EstimatorError("the initial pose's covariance must be symmetric, with no negative variance.")
        grid = self.grid
        cell, margin = grid.to_cells(np.array(start.pose[:2])), _OFF_MAP / grid.resolution
        if np.any(cell < -margin) or np.any(cell > (grid.width + margin, grid.height + margin)):
            raise EstimatorError(
                f"the initial pose ({start.pose.x:g}, {start.pose.y:g}) lies off the map. Give metres in its frame."
            )

    def _after_rewind(self, odometry: Pose) -> None:
        if self._last_odometry is None or Motion(self._last_odometry.step_to(odometry), 0.0).size > _UNBROKEN:
            self.restart()
        self._updated_stamp = self._last_stamp = math.nan
        self._sensors, self._rewound = {}, False

    def _motion_to(self, stamp: float, odometry: Pose) -> Motion:
        """The motion since the last update, less any jump in the odometry."""
        if self._updated_odometry is None or self._last_odometry is None:
            self._updated_odometry = self._last_odometry = odometry
        if math.isnan(self._updated_stamp):
            self._updated_stamp = stamp
        last = self._last_odometry
        if math.hypot(odometry.x - last.x, odometry.y - last.y) > _ODOMETRY_JUMP + _TOP_SPEED * abs(
            stamp - self._last_stamp
        ):
            self._updated_odometry = odometry @ last.step_to(self._updated_odometry)
            self.force_update()
        self._last_stamp, self._last_odometry = stamp, odometry
        return Motion(self._updated_odometry.step_to(odometry), max(stamp - self._updated_stamp, 0.0))

    def _points_if_due(self, placed: Placed) -> Points | None:
        """Each sensor is due by the motion since its own last turn, so a fast one cannot crowd out a slow one."""
        stamp, sensor = placed.measurement.stamp, sensor_of(placed.measurement)
        due = self._forced > 0 or sensor not in self._sensors
        if not due:
            last_stamp, last_odometry = self._sensors[sensor]
            due = self.filter.wants(Motion(last_odometry.step_to(placed.odom_from_base), stamp - last_stamp))
            if not due and stamp - last_stamp < _REST_CHECK:
                return None
        try:
            points = self.points(placed)
        except SensorFault as fault:
            self._faults[sensor] = str(fault)
            return self._blind(placed, fault.points, due) if isinstance(fault, NoReturn) else None
        self._faults.pop(sensor, None)
        self._seen_at = stamp
        if not len(points.rows):  # a camera that faces no wall
            return None
        self._sensors[sensor] = (stamp, placed.odom_from_base)
        return points if due or self._in_doubt(points, placed.odom_from_base) else None

    def _blind(self, placed: Placed, nothing: Points, due: bool) -> Points | None:
        """In the open, no return is no fault. Before a wall the laser is covered, or the robot is somewhere else,
        which another sensor that still sees can tell."""
        if not self.filter.follows_blind:
            return None
        stamp, estimate = placed.measurement.stamp, self._estimate
        if estimate.state is State.TRACKING and not faces_a_wall(self.surfaces, estimate.pose, nothing):
            del self._faults[nothing.sensor]
        if not due or abs(stamp - self._seen_at) < _REST_CHECK:
            return None
        self._sensors[nothing.sensor] = (stamp, placed.odom_from_base)
        return nothing

    def _in_doubt(self, points: Points, odometry: Pose) -> bool:
        """At rest, the same view again would only breed false confidence. But the robot may have been carried."""
        assert self._updated_odometry is not None
        step = self._updated_odometry.step_to(odometry)
        if self._estimate.state is not State.TRACKING or self.filter.wants(Motion(step, 0.0)):
            return True
        return support(self.surfaces, self._estimate.pose @ step, points).firm < 0
