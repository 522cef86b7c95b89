"""The localizer: drives a filter with placed measurements. The node and replay both feed this object."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.checks import Checks
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.cameras import MOUNT_COVARIANCE, Cameras
from estimator_nodes.localization.choice import make_filter
from estimator_nodes.localization.filter import NO_ESTIMATE, Estimate, Motion, State, WheelState
from estimator_nodes.localization.map_check import MapCheck
from estimator_nodes.localization.models.verification import BASIN
from estimator_nodes.localization.odometry_stream import OdometryStream
from estimator_nodes.localization.scheduler import Scheduler
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.localization.setup_monitor import SetupMonitor
from estimator_nodes.localization.standstill import Standstill
from estimator_nodes.maps.grid import UnusableMap
from estimator_nodes.maps.loading import Map, as_grid, load_map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.measurements import is_camera, sensor_of, to_points
from estimator_nodes.perception.points import Cloud, Points
from estimator_nodes.perception.sonar import Echo, Ring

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
    wheels: WheelState = WheelState.UNCHECKED

    @property
    def odom_from_base(self) -> Pose:
        return self.map_from_odom.step_to(self.map_from_base)


class Localizer:
    """It starts at `initial_pose` if that is set, and otherwise anywhere."""

    _last_placed: Placed

    def __init__(
        self, world: Map, parameters: LocalizerParameters | None = None, executor: Executor | None = None
    ) -> None:
        """Given an executor with one worker, a search runs there and never holds up `observe`."""
        self.world = world
        self.parameters = parameters or LocalizerParameters()
        if isinstance(world, VectorMap) and not len(world.segments):
            raise UnusableMap("the vector map has no segment, so there is nothing to localize on.")
        self.grid = as_grid(world)
        self.filter, self.beams = make_filter(world, self.grid, self.parameters, executor)
        self.beams.target.set_depth(self.parameters.wall_offset)
        self.surfaces = self.beams.target.surfaces
        self.checks = Checks(self.parameters.laser, self.parameters.odometry, self.points)
        map_check = MapCheck(self.beams, self.parameters.dml, executor)
        self._monitor = SetupMonitor(self.checks, map_check, self.grid.resolution)
        self.cameras, self._standstill = Cameras(self.beams.target, self.parameters.depth), Standstill(self.grid)
        self._odometry, self._scheduler = OdometryStream(self.checks), Scheduler(self.filter, self.beams, self.points)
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
        self._monitor.reset(start)
        self._scheduler.reset()
        self._standstill.reset()
        self.cameras.interrupt()
        self._by_laser: Localization | None = None
        self._on_camera, self._camera_fault = False, ""
        held = None if odom_from_base is None or self.checks.uses_own else self.checks.signed(odom_from_base)
        self._odometry.reset(held)
        self._start, self._estimate, self._ring, self._rewound = start, start or NO_ESTIMATE, Ring(), False

    def consider(self, other: Estimate) -> None:
        """Right after `reset`: the robot may just as well be there. One that lies off the map is passed over."""
        with suppress(EstimatorError):
            self._check(other)
            self.filter.consider(other)

    def carry_on(self, estimate: Estimate | None, odom_from_base: Pose | None = None) -> None:
        """As `reset`, but from the middle of a drive, which is not where a recording that loops begins again."""
        start = self._start
        self.reset(estimate, odom_from_base)
        self._start = start

    def rewind(self) -> None:
        """Time jumped back. The next odometry tells whether a recording has begun again, or only the clock was set."""
        self._rewound = True
        self.checks.rewind()
        self.cameras.rewind()

    def restart(self) -> None:
        """As it was last started."""
        self.reset(self._start)

    def force_update(self) -> None:
        """Use the next measurement even if the robot has not moved."""
        self._scheduler.force()

    def observe(self, placed: Placed) -> Localization | None:
        """The pose at the measurement's stamp, or None while there is not even a guess or a whole sonar ring."""
        if isinstance(placed.measurement, Echo):
            ring = self._ring.add(placed.measurement, placed)
            return self.observe(ring) if ring else None
        if is_camera(placed):
            return self._observe_camera(placed)
        result, self._camera_fault = self._filtered(placed), ""
        is_sonar = isinstance(placed.measurement, Cloud) and placed.measurement.points.cone
        if not is_sonar and sensor_of(placed.measurement) not in self._scheduler.faults:
            self._by_laser, sure = result, result is not None and result.state is State.TRACKING
            pose, covariance = (result.map_from_base, result.covariance) if result and sure else (None, np.eye(3))
            self.cameras.add_laser(placed.measurement.stamp, pose, covariance)
        return result

    def _observe_camera(self, placed: Placed) -> Localization | None:
        """One that stands by leaves the filter be, and gets the laser's last pose, moved by odometry."""
        stamp, last, self._camera_fault = placed.measurement.stamp, self._by_laser, ""
        if admitted := self.cameras.admit(placed, self.points):
            result = self._filtered(admitted)
            is_sure = result and result.state is State.TRACKING and not self.checks.uses_own
            pose = result.map_from_base if result and is_sure else None
            self.cameras.crab.add(pose, self._last_placed.odom_from_base)
            return result
        if not self.cameras.stand_by(stamp):
            self._camera_fault = self.cameras.fault
        elif last and not self.checks.uses_own:
            self._last_placed = placed
            return last._replace(stamp=stamp, map_from_base=last.map_from_odom @ placed.odom_from_base, updated=False)
        return None

    def _filtered(self, placed: Placed) -> Localization | None:
        on_tf = placed.odom_from_base
        self._last_placed = placed = self.checks.observe(placed)
        if self._monitor.wheels_were_rescaled():
            self._begin_anew()
        if self._rewound:
            self._after_rewind(placed.odom_from_base)
        motion, jumped = self._odometry.motion_to(placed.measurement.stamp, placed.odom_from_base)
        if jumped:
            self._standstill.reset()
            self._scheduler.force()
        points = self._scheduler.points_if_due(placed, motion, self._estimate)
        if points is not None:
            stamp, odometry, self._on_camera = placed.measurement.stamp, placed.odom_from_base, is_camera(placed)
            motion = self._standstill.corrected(stamp, odometry, motion, points, self._estimate.pose)
            self._estimate = self.filter.update(motion, points)
            if not (self._on_camera or points.cone or self.checks.uses_own):
                self._standstill.remember(stamp, odometry, points, self._estimate)
            self._odometry.mark_update()
            if self._monitor.after_update(motion, points, self._estimate):
                self.reset(None)
        return self._result(
            placed, placed.odom_from_base if placed.odometry_period is None else on_tf, motion, points is not None
        )

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the robot's set-up, as far as the drive has shown."""
        return self.checks.findings + self.cameras.findings

    @property
    def fault(self) -> str:
        """Why a sensor's readings are unusable, if they are."""
        return " ".join(filter(None, (*self._scheduler.faults.values(), self._camera_fault)))

    def last_points(self) -> Points:
        """What the sensor saw at the last result."""
        return self.points(self._last_placed)

    def points(self, placed: Placed) -> Points:
        """The measurement as the filter sees it. Raises SensorFault if it holds nothing usable."""
        given = self.parameters
        return to_points(self.checks.retimed(placed), given.laser, given.depth, given.cloud)

    def _result(self, placed: Placed, odom_from_base: Pose, motion: Motion, updated: bool) -> Localization | None:
        pose, covariance, share, state, on_door, _ = self._estimate
        if not on_door:
            covariance = covariance + self._map_covariance
        if self._on_camera:
            covariance = covariance + MOUNT_COVARIANCE
        if not updated:
            pose @= motion.step
            if motion.size > _BLIND_STEP:
                covariance = covariance + np.eye(3) * (_BLIND_DRIFT * motion.size) ** 2
                state = State.LOST if motion.step.distance > _BLIND_DISTANCE else state
        if not (share > 0 and math.isfinite(sum(pose) + covariance.item(0) + covariance.item(4) + covariance.item(8))):
            return None
        state = State.LOST if self.checks.stops else state
        wheels = WheelState.DISAGREE if self._standstill.spins else self.filter.wheels()
        if self.checks.uses_own:  # there are no wheels, or they stand while the robot moves
            wheels = WheelState.UNCHECKED if placed.odometry_period is None else WheelState.DISAGREE
        map_from_odom = pose @ odom_from_base.inverse()
        return Localization(placed.measurement.stamp, pose, map_from_odom, covariance, state, updated, wheels)

    def _begin_anew(self) -> None:
        """From the same place, if that was sure."""
        estimate, odometry = self._estimate, self._odometry.updated
        self.carry_on(
            Estimate(estimate.pose, estimate.covariance + BASIN) if estimate.state is State.TRACKING else None
        )
        self._odometry.reset(odometry)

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
        if not self._odometry.goes_on(odometry):
            self.restart()
        self._odometry.forget_time()
        self._scheduler.forget_time()
        self._rewound = False
