"""The localizer: drives a filter with placed measurements. The node and replay both feed this object."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.checks import Checks
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.places import BASIN
from estimator_nodes.localization.choice import make_filter
from estimator_nodes.localization.filter import NO_ESTIMATE, Estimate, Motion, State, WheelState
from estimator_nodes.localization.map_doubts import MapDoubts, Verdict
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
_RESCALED = 0.05  # share by which the correction of the wheels must change, for the filter to begin anew
_AIMED = 0.5  # rad; a given heading with a larger deviation says nothing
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

    def __init__(
        self, world: Map, parameters: LocalizerParameters | None = None, executor: Executor | None = None
    ) -> None:
        """Given an executor with one worker, a search runs there and never holds up `observe`."""
        self.world = world
        self.parameters = parameters or LocalizerParameters()
        if isinstance(world, VectorMap) and not len(world.segments):
            raise UnusableMap("the vector map has no segment, so there is nothing to localize on.")
        self.grid = as_grid(world)
        self.filter, chart = make_filter(world, self.grid, self.parameters, executor)
        self.surfaces, self._doubts = chart.surfaces, MapDoubts(chart, self.parameters.dml, executor)
        self.checks = Checks(self.parameters.laser, self.parameters.odometry, self.points)
        self._scales, self._used_own, self._doubt = self.checks.scales, False, 0.0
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
        self._given = start.pose if start and start.covariance[2, 2] < _AIMED**2 else None  # until one is confirmed
        self.checks.note("start")
        self._estimate = start or NO_ESTIMATE
        held = None if odom_from_base is None or self.checks.uses_own else self.checks.signed(odom_from_base)
        self._updated_odometry: Pose | None = held
        self._last_odometry: Pose | None = held
        self._updated_stamp = self._last_stamp = math.nan
        self._sensors: dict[object, tuple[float, Pose]] = {}  # when and where each was last looked at
        self._ring, self._seen_at = Ring(), -math.inf
        self._forced, self._rewound = _SETTLING_UPDATES, False

    def carry_on(self, estimate: Estimate | None, odom_from_base: Pose | None = None) -> None:
        """As `reset`, but from the middle of a drive, which is not where a recording that loops begins again."""
        start = self._start
        self.reset(estimate, odom_from_base)
        self._start = start

    def rewind(self) -> None:
        """Time jumped back. The next odometry tells whether a recording has begun again, or only the clock was set."""
        self._rewound = True
        self.checks.rewind()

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
        on_tf, checks = placed.odom_from_base, self.checks
        self._last_placed = placed = checks.observe(placed)
        stamp, odometry = placed.measurement.stamp, placed.odom_from_base
        if checks.scales is not self._scales:
            self._after_new_scales()
        if self._rewound:
            self._after_rewind(odometry)
        motion = self._motion_to(stamp, odometry)
        points = self._points_if_due(placed)
        if points is not None:
            self._estimate = self.filter.update(motion, points)
            self._updated_stamp, self._updated_odometry = stamp, odometry
            self._forced, self._doubt = max(self._forced - 1, 0), checks.own.doubt
            if self._given is not None:
                self._compare_start(self._given @ motion.step)
            mirrored = checks.stops and any(finding.code == "mirrored" for finding in checks.findings)
            if verdict := self._doubts.offer(motion, points, self._estimate, mirrored):
                self._take(verdict)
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
        map_from_odom = pose @ (odometry if placed.odometry_period is None else on_tf).inverse()
        state = State.LOST if checks.stops else state
        return Localization(stamp, pose, map_from_odom, covariance, state, points is not None, self.filter.wheels())

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the robot's set-up, as far as the drive has shown."""
        return self.checks.findings

    @property
    def fault(self) -> str:
        """Why a sensor's readings are unusable, if they are."""
        return " ".join(self._faults.values())

    def last_points(self) -> Points:
        """What the sensor saw at the last result. Looking does not disturb the run's random numbers."""
        return self.points(self._last_placed, np.random.default_rng(0))

    def points(self, placed: Placed, rng: np.random.Generator | None = None) -> Points:
        """The measurement as the filter sees it. Raises SensorFault if it holds nothing usable."""
        given = self.parameters
        return to_points(self.checks.retimed(placed), given.laser, given.depth, rng or self._sampling, given.cloud)

    def _compare_start(self, given: Pose) -> None:
        self._given = None if self._estimate.state is State.TRACKING else given
        if self._given is None:
            self.checks.compare_start(given, self._estimate.pose)

    def _take(self, verdict: Verdict) -> None:
        if verdict.mirrored is False:
            self.checks.blame_the_wheels()
            self.reset(None)
        said = self.grid.resolution
        message = (
            f"the scans fit the map only if its cells are {said / verdict.scale:.3g} m wide, and not {said:g} m. "
            "Correct `resolution` in the map's YAML file, or else the unit of the laser's ranges."
        )
        self.checks.note("map", *[Finding("map_scale", message, True)] * (verdict.scale != 1))

    def _after_new_scales(self) -> None:
        """What the filter has learned of the wheels no longer holds."""
        before, self._scales = self._scales, self.checks.scales
        if not np.allclose(before[:2], self._scales[:2], rtol=_RESCALED):
            estimate, odometry = self._estimate, self._updated_odometry
            self.carry_on(
                Estimate(estimate.pose, estimate.covariance + BASIN) if estimate.state is State.TRACKING else None
            )
            self._updated_odometry = self._last_odometry = odometry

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
        last, checks = self._last_odometry, self.checks
        reach = _ODOMETRY_JUMP + _TOP_SPEED * abs(stamp - self._last_stamp)
        if checks.uses_own != self._used_own or math.hypot(odometry.x - last.x, odometry.y - last.y) > reach:
            self._used_own = checks.uses_own
            self._updated_odometry = odometry @ last.step_to(self._updated_odometry)
            self.force_update()
        self._last_stamp, self._last_odometry = stamp, odometry
        doubt = max(checks.own.doubt - self._doubt, 0.0) if checks.uses_own else 0.0
        step = checks.true_step(self._updated_odometry.step_to(odometry))
        return Motion(step, max(stamp - self._updated_stamp, 0.0), doubt)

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
