"""A localizer's life on a robot, where maps, poses, parameters and measurements come in any order."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes.calibration.findings import Finding, no_mount, no_odometry
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.floor_contest import FloorContest
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.saved_pose import FLOOR_FILES, load_floor, load_pose, save_pose
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.feed import Feed, Measurement, Placed
from estimator_nodes.perception.points import sensor_number

_log = logging.getLogger(__name__)
_SAVED_COVARIANCE = np.diag([0.3, 0.3, 0.2]) ** 2  # the robot may have rolled on after the last save
_ODOMETRY_DRIFT = 0.05  # m and rad for each metre from the odometry's origin
_FEW, _AT_START = 0.01, 50  # share and number of measurements that may be lost with no word
_SAVE_STEP = 0.05  # m or rad; a parked robot does not wear out its disk


class Session:
    """`save_problem` and `map_problem` say why the pose could not be saved, and why a map was refused."""

    def __init__(
        self, parameters: LocalizerParameters, last: Localization | None = None, started_on: str | None = None
    ) -> None:
        """It goes on from an earlier session's `last` result, if given one. `started_on` is the map file that the
        node began with. A saved pose may put it on another floor, which then shows in `parameters`."""
        self._started_on = parameters.map_file if started_on is None else started_on
        self._contest: FloorContest | None = None
        self._others: list[Estimate] = []  # where else the robot may be at start
        self.parameters = parameters
        self.feed = Feed(parameters.frames)
        self.feed.given_mount = lambda measurement: self.parameters.given_mount(measurement)
        self.localizer: Localizer | None = None
        self.last, self._placed = last, 0
        self.save_problem = self.map_problem = ""
        self._offered: OccupancyGrid | None = None
        self._loading: Future[Localizer] | None = None
        self._loader = ThreadPoolExecutor(1, "map")
        self._asked: tuple[Estimate | None, Pose | None] | None = None  # the last request, until a result follows it
        self._saved: Pose | None = None
        self._searcher, self._writer = ThreadPoolExecutor(1, "search"), ThreadPoolExecutor(1, "save")
        if parameters.map_file and (last or not self._return_to_floor()):
            self._replace(Localizer.from_file(Path(parameters.map_file), self._from_here(parameters), self._searcher))

    @property
    def needs_pose(self) -> bool:
        """As nav2_amcl does, a particle filter alone waits for a pose, or to be told to search."""
        parameters = self.parameters
        return not (
            parameters.filter in ("auto", "dml", "dynamic") or parameters.set_initial_pose or self._asked or self.last
        )

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the robot's set-up."""
        feed, findings = self.feed, self.localizer.findings if self.localizer else []
        known, cure = (
            feed.transforms.frames(),
            "Publish it, or set the laser_mount parameters, which `calibrate` finds.",
        )
        for frame in sorted(feed.unmounted):
            findings.append(no_mount(frame, feed.base_frame, known, feed.transforms.stray_parent(frame) + cure))
        if feed.dropped > max(_FEW * self._placed, _AT_START):
            cause = f"{feed.last_loss}. Check the clocks and tf."
            findings.append(Finding("scans_skipped", f"{feed.dropped} measurements could not be placed: {cause}"))
        return findings + [no_odometry(feed.frames.odom_frame_id, feed.base_frame, known)] * feed.lacks_odometry

    @property
    def doubts_floor(self) -> bool:
        return self._contest is not None

    @property
    def is_loading(self) -> bool:
        return self._loading is not None

    def set_map(self, grid: OccupancyGrid) -> None:
        """It is prepared in the background, while the last map goes on serving. The same map again is no news."""
        if self._offered is not None and (self.parameters.first_map_only or grid.equals(self._offered)):
            return
        if self._loading is not None:
            self._loading.cancel()
        self._offered = grid
        self._loading = self._loader.submit(Localizer, grid, self._from_here(self.parameters), self._searcher)

    def take_map(self, wait: bool = False) -> None:
        """Put a prepared map to use."""
        if self._loading is not None and (wait or self._loading.done()):
            loading, self._loading = self._loading, None
            try:
                self._replace(loading.result())
                self.map_problem = ""
            except EstimatorError as error:
                self.map_problem, self._offered = str(error), None

    def set_parameters(self, parameters: LocalizerParameters) -> None:
        """Raises EstimatorError, and changes nothing, if a new map file cannot be used."""
        if parameters == self.parameters:
            return
        self.take_map(wait=True)
        if parameters.map_file and parameters.map_file != self.parameters.map_file:
            self._replace(Localizer.from_file(Path(parameters.map_file), self._from_here(parameters), self._searcher))
        elif self.localizer is not None:
            self._replace(Localizer(self.localizer.world, self._from_here(parameters), self._searcher))
        self.parameters, self.feed.frames = parameters, parameters.frames

    def set_pose(self, start: Estimate | None, stamp: float | None = None) -> None:
        """Start at a pose that held at the stamp, or, with None, search the whole map."""
        odometry = None
        if stamp:
            with suppress(TransformError):  # then the pose is taken to hold now
                odometry = self.feed.odometry(stamp)
        if self.localizer is not None:
            self.localizer.reset(start, odometry)
        self._asked, self._others, self._contest = (start, odometry), [], None

    def add(self, measurement: Measurement, token: Any) -> None:
        if self.feed.add(measurement, token) and self.localizer is not None:
            self.localizer.rewind()

    def results(self) -> Iterator[tuple[Localization, Any]]:
        """Localize all that can be placed by now. Each result comes with its measurement's token."""
        self.take_map()
        for placed in self.feed.ready():
            self.feed.echoes_odometry = self.parameters.odometry.publish and self.feed.lacks_odometry
            if self.localizer is not None:
                self.localizer.checks.base_frame = self.feed.base_frame
            self._placed += 1
            if self.localizer is not None and not self.needs_pose and (result := self._observe(self.localizer, placed)):
                self.last, self._asked = result, None
                yield result, placed.token

    def save(self) -> None:
        """Write a trusted pose in the background, if the robot has moved."""
        if self.parameters.saved_pose_filepath and self.last and self.last.state is State.TRACKING:
            pose = self.last.map_from_base
            moved = None if self._saved is None else self._saved.step_to(pose)
            if moved is None or max(moved.distance, abs(moved.yaw)) > _SAVE_STEP:
                self._saved = pose
                parameters, floor = self.parameters, None
                if parameters.map_file != self._started_on:
                    floor = _floor_of(parameters) | {"started_on": self._started_on}
                self._writer.submit(
                    self._write, Path(parameters.saved_pose_filepath).expanduser(), pose, self._map, floor
                )

    def save_current_map(self) -> Path:
        """Raises EstimatorError rather than replace a file."""
        current = self.localizer.filter.current_map() if self.localizer else None
        if current is None:
            raise EstimatorError("there is no current map. It needs the filter auto or dynamic, and a trusted pose.")
        path = Path(self.parameters.saved_map_filepath).expanduser().absolute()
        if path.suffix != ".yaml" or path.exists() or path.with_suffix(".png").exists():
            raise EstimatorError(f"{path}: is taken, or is no .yaml name. Set saved_map_filepath to a new one.")
        save_grid(current, path)
        return path

    def close(self) -> None:
        self.save()
        self._writer.shutdown()
        for worker in (self._searcher, self._loader):
            worker.shutdown(wait=False, cancel_futures=True)

    def _observe(self, localizer: Localizer, placed: Placed) -> Localization | None:
        if self.last is None and self._asked is None and localizer.parameters.set_initial_pose and not self._contest:
            for other in [*self._others, *_driven_on(localizer.parameters, placed.odom_from_base)]:
                localizer.consider(other)
        if self._contest is None:
            return localizer.observe(placed)
        result, winner = self._contest.observe(placed)
        if winner:
            self._use(winner)
            self.parameters = dataclasses.replace(self.parameters, **_floor_of(winner.parameters))
        return result

    def _write(self, path: Path, pose: Pose, map_fingerprint: str, floor: dict[str, str] | None) -> None:
        try:
            save_pose(path, pose, map_fingerprint, floor)
            self.save_problem = ""
        except EstimatorError as error:
            self.save_problem, self._saved = f"the pose is not saved: {error}", None

    def _from_here(self, parameters: LocalizerParameters) -> LocalizerParameters:
        """Once there is a pose, the initial one is past, and may well lie off a new map."""
        return dataclasses.replace(parameters, set_initial_pose=False) if self.last else parameters

    def _replace(self, localizer: Localizer) -> None:
        """Carry the pose over. If it lies off a new map, the new localizer searches."""
        self._use(localizer)
        if self.last is None and self._asked is None:
            self._recall(localizer.parameters)
        with suppress(EstimatorError):
            if self._asked is not None:
                localizer.reset(*self._asked)
            elif self.last is not None:
                last = self.last
                start = Estimate(last.map_from_base, last.covariance) if last.state is State.TRACKING else None
                localizer.carry_on(start, last.odom_from_base)

    def _use(self, localizer: Localizer) -> None:
        self.localizer, localizer.checks.name = localizer, self._laser_of
        localizer.cameras.expects_laser, localizer.cameras.name = localizer.parameters.has_laser, self._frame_of
        self._map, self._contest = localizer.grid.fingerprint, None

    def _frame_of(self, sensor: int) -> str:
        return next((frame for frame in self.feed.transforms.frames() if sensor_number(frame) == sensor), "")

    def _laser_of(self, sensor: int) -> tuple[str, Transform] | None:
        if frame := self._frame_of(sensor):
            with suppress(TransformError):
                return frame, self.feed.transforms.lookup(self.feed.base_frame, frame)
        return None

    def _recall(self, parameters: LocalizerParameters) -> None:
        """A saved pose is only a claim, which the scans verify like any other. So is an initial pose beside it."""
        path = Path(parameters.saved_pose_filepath).expanduser()
        if parameters.saved_pose_filepath and path.exists():
            try:
                saved = Estimate(load_pose(path, self._map), _SAVED_COVARIANCE)
                self._asked, self._others = (None, [saved]) if parameters.set_initial_pose else ((saved, None), [])
            except EstimatorError as error:
                _log.warning("starting without the saved pose: %s", error)

    def _return_to_floor(self) -> bool:
        """To that of the saved pose, if it is another."""
        given, path = self.parameters, Path(self.parameters.saved_pose_filepath).expanduser()
        try:
            if not (given.saved_pose_filepath and path.exists() and (floor := load_floor(path, given.map_file))):
                return False
            there = with_values(given, {**floor, "set_initial_pose": False})
            saved = Localizer.from_file(Path(there.map_file), there, self._searcher)
            saved.reset(Estimate(load_pose(path, saved.grid.fingerprint), _SAVED_COVARIANCE))
        except EstimatorError as error:
            _log.warning("starting without the saved floor: %s", error)
            return False
        self.parameters = with_values(given, floor)
        self._replace(saved)
        if given.set_initial_pose:
            self._contest = FloorContest(saved, Localizer.from_file(Path(given.map_file), given, self._searcher))
        return True


def _floor_of(parameters: LocalizerParameters) -> dict[str, Any]:
    return {key: getattr(parameters, key) for key in FLOOR_FILES}


def _driven_on(parameters: LocalizerParameters, odom_from_base: Pose) -> list[Estimate]:
    """Where the robot is if the initial pose held when its odometry began, as when only the localizer has restarted."""
    given, drift = parameters.initial_pose, _ODOMETRY_DRIFT * odom_from_base.distance
    if odom_from_base.distance < given.sigma_xy and abs(odom_from_base.yaw) < given.sigma_yaw:
        return []
    sigmas = np.minimum([given.sigma_xy + drift, given.sigma_xy + drift, given.sigma_yaw + drift], (1.0, 1.0, 0.5))
    return [Estimate(Pose(given.x, given.y, given.yaw) @ odom_from_base, np.diag(sigmas**2))]
