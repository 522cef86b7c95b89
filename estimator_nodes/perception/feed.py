"""Holds each measurement until the transforms at its stamp have arrived."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformBuffer, TransformError, TransformExpired, frame_name
from estimator_nodes.parameters import parameter

_PATIENCE = 10.0  # s that a measurement waits
_MAX_WAITING = 400  # of each sensor
_REWIND = 1.0  # s; a sensor's stamp that falls further back means that the clock has jumped
_SLOWEST_ODOMETRY = 3.0  # s; a longer gap is a pause
_GONE = 3.0  # s of silence, after which a frame is no longer said to lack a mount
_FORESIGHT = 0.5  # s
_NO_MOTION = Pose()
_CAMERA = " (camera)"


@dataclass(frozen=True)
class FrameParameters:
    odom_frame_id: str = parameter("odom", "The odometry's frame.")
    base_frame_id: str = parameter(
        "base_footprint", "The robot's frame. If tf has no base_footprint, base_link serves."
    )


def stamp_seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


class Measurement(Protocol):
    @property
    def stamp(self) -> float: ...

    @property
    def frame(self) -> str: ...

    @property
    def sweep(self) -> float:
        """Seconds from its first reading to its last."""


class Placed(NamedTuple):
    """A measurement with its transforms. `sweep_motion` is how the base moved while it was taken.

    `odometry_period` is the time between odometry messages: 0 if that is not known, and None if there are none.
    """

    measurement: Measurement
    odom_from_base: Pose
    base_from_sensor: Transform
    sweep_motion: Pose = _NO_MOTION
    token: Any = None
    odometry_period: float | None = 0.0


class Feed:
    """`problem` says why the last one was held or dropped, if it was, and `last_loss` why one was last dropped.
    `unmounted` are the frames that lack a mount.

    `given_mount` comes before tf. Measurements go on without odometry if none has come after `odometry_patience`
    seconds. With `awaits_sweep`, one waits for the odometry of its whole sweep, until the next has come.
    """

    def __init__(self, frames: FrameParameters, needs_odometry: bool = True) -> None:
        self._needs_odometry = needs_odometry
        self.given_mount: Callable[[Measurement], Transform | None] = lambda _: None
        self.odometry_patience, self.awaits_sweep = 3.0, False
        self.unmounted: set[str] = set()
        self.lacks_odometry = self.echoes_odometry = False  # the latter, while tf's odometry is our own
        self._odometry_stamp, self._odometry_period = math.nan, 0.0
        self.transforms = TransformBuffer(3 * _PATIENCE)
        self.frames = frames
        self.dropped = 0
        self.problem, self.last_loss = "", "time jumped back"
        self._odometry_child = ""
        self._waiting: dict[str, deque[tuple[Measurement, Any]]] = defaultdict(deque)
        self._newest: dict[str, float] = {}

    @property
    def base_frame(self) -> str:
        name = frame_name(self.frames.base_frame_id)
        if name in self.transforms or not name.endswith("base_footprint"):
            return name
        fallback = name.removesuffix("base_footprint") + "base_link"
        return fallback if fallback in self.transforms else name

    def add_transforms(self, message: Any, static: bool) -> None:
        """From any object with the fields of tf2_msgs/TFMessage."""
        for link in message.transforms:
            if frame_name(link.child_frame_id) != self._odometry_child:
                stamp = stamp_seconds(link.header.stamp)
                if frame_name(link.header.frame_id) == frame_name(self.frames.odom_frame_id):
                    if self.echoes_odometry:
                        continue
                    self._time_odometry(stamp)
                transform = Transform.from_fields(link.transform.translation, link.transform.rotation)
                self.transforms.add(link.header.frame_id, link.child_frame_id, stamp, transform, static)

    def add_odometry(self, message: Any) -> None:
        """From any object with the fields of nav_msgs/Odometry. It takes the place of the same link on tf."""
        self._odometry_child = frame_name(message.child_frame_id) or self.base_frame
        transform = Transform.from_fields(message.pose.pose.position, message.pose.pose.orientation)
        parent = message.header.frame_id or self.frames.odom_frame_id
        self.transforms.add(parent, self._odometry_child, stamp_seconds(message.header.stamp), transform)
        self._time_odometry(stamp_seconds(message.header.stamp))

    def add(self, measurement: Measurement, token: Any = None) -> bool:
        """`token` comes back with the measurement. Returns True if time jumped back, as when a bag loops."""
        stamp, frame = measurement.stamp, measurement.frame
        if is_camera := getattr(measurement, "from_camera", False):  # its walls come in the same frame as a laser's
            frame += _CAMERA
        rewound = stamp < self._newest.get(frame, stamp) - _REWIND
        if rewound and is_camera and any(not other.endswith(_CAMERA) for other in self._newest):
            rewound = False  # if the clock has jumped, and not only the camera's, the others will show it
        if rewound:
            self.transforms.clear(after=stamp + _REWIND)
            self.dropped += self.waiting
            self._waiting.clear()
            self._newest.clear()
        self._newest[frame] = stamp
        for gone in [one for one in self.unmounted if self._heard_at(one) < stamp - _GONE]:
            self.unmounted.remove(gone)
            self.dropped += len(self._waiting.pop(gone, ())) + len(self._waiting.pop(gone + _CAMERA, ()))
        queue = self._waiting[frame]
        queue.append((measurement, token))
        while len(queue) > _MAX_WAITING or queue[0][0].stamp < stamp - _PATIENCE:
            queue.popleft()
            self.dropped, self.last_loss = self.dropped + 1, self.problem
        return rewound

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values()))

    def ready(self) -> Iterator[Placed]:
        """What can be placed now, oldest first. A sensor whose transform is missing holds up no other."""
        queues = list(filter(None, self._waiting.values()))
        while queues:
            queue = min(queues, key=lambda queue: queue[0][0].stamp) if len(queues) > 1 else queues[0]
            try:
                placed = self._place(*queue[0], queue[-1][0].stamp - queue[0][0].stamp)
            except TransformError as error:
                self.problem = str(error)
                if isinstance(error, TransformExpired):
                    queue.popleft()
                    self.dropped, self.last_loss = self.dropped + 1, self.problem
                else:
                    queues = [other for other in queues if other is not queue]
            else:
                if placed is None:
                    return
                queue.popleft()
                self.problem = ""
                yield placed
            queues = list(filter(None, queues))

    def odometry(self, stamp: float) -> Pose:
        """`odom_from_base`. Raises TransformError where it is not known."""
        return self._odometry(self.base_frame, stamp)

    def foreseen(self, stamp: float) -> Pose:
        """As `odometry`, but a little past its end the base is taken to go on as it did."""
        ahead = stamp - self._odometry_stamp
        if not 0 < ahead < _FORESIGHT:
            return self.odometry(stamp)
        newest = self.odometry(self._odometry_stamp)
        return newest @ self.odometry(self._odometry_stamp - ahead).step_to(newest)

    def _heard_at(self, frame: str) -> float:
        return max(self._newest.get(key, -math.inf) for key in (frame, frame + _CAMERA))

    def _time_odometry(self, stamp: float) -> None:
        if 0 < (period := stamp - self._odometry_stamp) < _SLOWEST_ODOMETRY:
            self._odometry_period += (period - self._odometry_period) / (20 if self._odometry_period else 1)
        self._odometry_stamp = stamp

    def _place(self, measurement: Measurement, token: Any, waited: float) -> Placed | None:
        """None while it should wait a little longer."""
        base, stamp, sweep = self.base_frame, measurement.stamp, measurement.sweep
        mount = self.given_mount(measurement) or self._mount(base, measurement)
        self.unmounted.discard(measurement.frame)
        odom_from_base = Pose()
        if self._needs_odometry:
            try:
                odom_from_base, self.lacks_odometry = self._odometry(base, stamp), False
            except TransformError:
                odom = frame_name(self.frames.odom_frame_id)
                linked = self.transforms.ancestors(odom)[-1] == self.transforms.ancestors(base)[-1]
                if linked or not (self.lacks_odometry or waited >= self.odometry_patience):
                    raise
                self.lacks_odometry = True
                return Placed(measurement, odom_from_base, mount, _NO_MOTION, token, None)
            if self.awaits_sweep and not waited and stamp + 0.9 * sweep > self._odometry_stamp:
                return None
        return Placed(
            measurement, odom_from_base, mount, self._sweep_motion(base, stamp, sweep), token, self._odometry_period
        )

    def _mount(self, base: str, measurement: Measurement) -> Transform:
        frame, tree = measurement.frame, self.transforms
        try:
            return tree.mount(base, frame, self.frames.odom_frame_id, measurement.stamp)
        except TransformError:
            if tree.ancestors(base)[-1] != tree.ancestors(frame)[-1]:
                self.unmounted.add(frame)
            raise

    def _sweep_motion(self, base: str, stamp: float, sweep: float) -> Pose:
        """If odometry does not cover the sweep yet, the same length of time just before stands in for it."""
        for start in (stamp, stamp - sweep) if sweep else ():
            try:
                return self._odometry(base, start).step_to(self._odometry(base, start + sweep))
            except TransformError:
                continue
        return _NO_MOTION

    def _odometry(self, base: str, stamp: float) -> Pose:
        return self.transforms.lookup(self.frames.odom_frame_id, base, stamp).planar()
