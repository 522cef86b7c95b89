"""A bag as a stream of placed measurements: finds the topics and frames, and feeds them as the node would."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from time import perf_counter
from typing import Any

from tqdm import tqdm

from estimator_nodes.calibration.findings import Claim, Finding, no_mount, no_odometry
from estimator_nodes.calibration.fit import Setup, unknown
from estimator_nodes.calibration.survey import best_mount, survey
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformBuffer, frame_name
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.perception.depth_image import COMPRESSED
from estimator_nodes.perception.feed import Feed, FrameParameters, Measurement, Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.measurements import MessageReader
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.settings import DEPTH_TOPIC, IMAGE_TYPES, camera_topics
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.frames import BASES, choose_frames, has_odometry, linked_to, robot_of

_DEFAULTS = LocalizerParameters()
_OPTIONS = {"LaserScan": "--scan-topic", **dict.fromkeys(IMAGE_TYPES, "--depth-topic"), "PointCloud2": "--cloud-topic"}
_PREVIEW = 3000  # tf messages that are read to find the frames
_ENOUGH_PAIRS = 200  # of scans, to estimate a mount
_LATE_TRANSFORMS = 10.0  # s past the window's end for which waiting measurements may still be placed


class Recording:
    """`seconds` adds up the time spent on placing measurements, which belongs to the filter and not to reading.

    Mounts that tf lacks are estimated beforehand. `offered` counts the measurements of the last `play` by their type.
    """

    def __init__(self, bag: Bag, parameters: LocalizerParameters) -> None:
        self._bag, self._parameters = bag, parameters
        self.seconds = 0.0
        self._reader = MessageReader(parameters.depth)
        self.unreadable: Counter[str] = Counter()  # why messages were passed over
        self.offered: Counter[type] = Counter()
        self.sensor_topics = self._find_sensors(parameters)
        self._tf_topics = self._beside_sensor(bag.topics("TFMessage"))
        self._odometry_topics = (
            [self._find(parameters.odom_topic, "Odometry", "--odom-topic")] if parameters.odom_topic else []
        )
        self.has_laser = any(bag.types[topic] == "LaserScan" for topic in self.sensor_topics)
        self._mounts: dict[str, Transform] = {}
        self.findings: list[Finding] = []
        tree, robot = self._preview(parameters.frames)
        try:
            self.feed = Feed(choose_frames(tree, robot, parameters.frames))
        except EstimatorError as error:
            raise EstimatorError(f"{bag.path}: {error}") from None
        odom, base = self.feed.frames.odom_frame_id, self.feed.frames.base_frame_id
        self._has_odometry = odom in linked_to(tree, base)
        if not self._has_odometry:
            self.findings.append(no_odometry(odom, base, tree.frames()))
        self.unmounted = self._find_unmounted(tree)
        if self.unmounted:
            self._estimate_mounts(tree)

    def play(self, start: float = 0.0, duration: float = math.inf) -> Iterator[Placed | None]:
        """The measurements from `start` seconds after the first one. None marks a jump back in time."""
        first, started = None, False
        topics = [*self.sensor_topics, *self._tf_topics, *self._odometry_topics]
        self.feed = feed = Feed(self.feed.frames)
        feed.given_mount, feed.awaits_sweep, feed.lacks_odometry = self._given_mount, True, not self._has_odometry
        feed.odometry_patience, self.unreadable, self.offered = math.inf, Counter(), Counter()
        self._add_static(feed)
        with tqdm(
            self._bag.messages(topics), total=self._bag.count(topics), unit=" messages", leave=False, disable=None
        ) as messages:
            for topic, message in messages:
                began, rewound = perf_counter(), False
                if topic in self.sensor_topics:
                    if not (measurement := self._read(topic, message)):
                        continue
                    first = measurement.stamp if first is None else first
                    past_end = measurement.stamp - first - start - duration
                    if past_end >= 0 and (not feed.waiting or past_end > _LATE_TRANSFORMS):
                        break
                    started = started or measurement.stamp - first >= start - 1e-6  # the clock may jump back later
                    if not started or past_end >= 0:
                        continue
                    self.offered[type(measurement)] += 1
                    rewound = feed.add(measurement)
                else:
                    self._add_transforms(feed, topic, message)
                    if not feed.waiting:
                        continue
                ready = list(feed.ready())
                self.seconds += perf_counter() - began
                yield from [None] * rewound + ready
        feed.awaits_sweep = False
        yield from feed.ready()

    def _given_mount(self, measurement: Measurement) -> Transform | None:
        return self._parameters.given_mount(measurement) or self._mounts.get(measurement.frame)

    def _find_unmounted(self, tree: TransformBuffer) -> list[str]:
        """The lasers' frames that neither tf nor a parameter puts on the base."""
        linked = {self.feed.frames.base_frame_id, *linked_to(tree, self.feed.frames.base_frame_id)}
        lasers = (topic for topic in self.sensor_topics if self._bag.types[topic] == "LaserScan")
        scans = (
            Scan.from_message(message) for topic in lasers for _, message in islice(self._bag.messages([topic]), 20)
        )
        frames = {scan.frame for scan in scans if not self._given_mount(scan)}
        return sorted(frame for frame in frames if frame not in linked or tree.stray_parent(frame))

    def _estimate_mounts(self, tree: TransformBuffer) -> None:
        self._mounts = dict.fromkeys(self.unmounted, Transform())
        watches = survey(self.play(), self._parameters.laser, enough=_ENOUGH_PAIRS) if self._has_odometry else {}
        base = self.feed.frames.base_frame_id
        for frame in self.unmounted:
            fitted = watches[frame].fitted if frame in watches else unknown(Setup(), False)
            self._mounts[frame], sequel = best_mount(Claim(frame, base, Setup(), 0.0, False), fitted)
            self.findings.append(no_mount(frame, base, tree.frames(), tree.stray_parent(frame) + sequel))

    def _read(self, topic: str, message: Any) -> Measurement | None:
        try:
            return self._reader.read(self._bag.types[topic], message, topic)
        except SensorFault as fault:
            self.unreadable[str(fault)] += 1
            return None

    def _find_sensors(self, parameters: LocalizerParameters) -> list[str]:
        """A topic left at its default may stand for the only one of its type, or be absent beside other sensors."""
        wanted = parameters.sensor_topics
        if (
            list(wanted) == [_DEFAULTS.scan_topic]
            and not self._bag.topics("LaserScan")
            and self._bag.topics("PointCloud2")
        ):
            return [self._find("points", "PointCloud2", "--cloud-topic", may_guess=True)]
        found: list[str] = []
        for name, kind in wanted.items():
            default = name in (_DEFAULTS.scan_topic, DEPTH_TOPIC)
            if kind == "CameraInfo" and not parameters.depth_info_topic:
                name, default = list(camera_topics(found[-1], ""))[1], True
            if name == _DEFAULTS.scan_topic and not parameters.extra_scan_topics and (lasers := self._all_lasers()):
                found += lasers
            elif not (name == _DEFAULTS.scan_topic and len(wanted) > 1 and not self._bag.topics(kind)):
                found.append(self._find(name, kind, _OPTIONS.get(kind, "--params"), may_guess=default))
        if not found:
            raise EstimatorError("no sensor is chosen. Set scan_topic.")
        return found

    def _all_lasers(self) -> list[str]:
        """One topic for each laser of one robot, if there are several lasers. A filtered copy is no other laser."""
        topics = sorted(self._bag.topics("LaserScan"), key=lambda topic: (topic.lstrip("/") != "scan", len(topic)))
        if len(topics) < 2:
            return []
        by_frame = {self._frame_of(topic): topic for topic in reversed(topics)}
        preview, tf_topics = Feed(FrameParameters()), self._bag.topics("TFMessage")
        for topic, message in islice(self._bag.messages(tf_topics), _PREVIEW):
            preview.add_transforms(message, static=topic.endswith("tf_static"))
        tree = preview.transforms
        mounted = {
            frame: topic for frame, topic in by_frame.items() if tree.ancestors(frame)[1:] and not frame.endswith(BASES)
        }
        robots = {next((one for one in tree.ancestors(frame) if tree.moves(one)), "") for frame in mounted}
        namespaces = {topic.rpartition("/")[0] for topic in tf_topics}
        return sorted(mounted.values(), key=topics.index) if len(mounted) > 1 == len(robots) == len(namespaces) else []

    def _frame_of(self, topic: str) -> str:
        if (first := next(self._bag.messages([topic]), None)) is None:
            raise EstimatorError(f"{self._bag.path}: is damaged. No message on {topic} can be read.")
        return frame_name(first[1].header.frame_id)

    def _find(self, name: str, type_name: str, option: str, may_guess: bool = False) -> str:
        choices = self._bag.topics(type_name)
        if type_name == "Image" and not any("depth" in topic for topic in choices):
            packed = [topic for topic in self._bag.topics("CompressedImage") if topic.endswith(COMPRESSED)]
            if packed and not any(topic.endswith(name) for topic in choices):
                return self._find(name + COMPRESSED, "CompressedImage", option, may_guess)
        guesses = [topic for topic in choices if "depth" in topic] or choices
        exact = [topic for topic in choices if topic.lstrip("/") == name.lstrip("/")]
        found = (
            exact
            or [topic for topic in choices if topic.endswith("/" + name.lstrip("/"))]
            or (guesses if may_guess else [])
        )
        if len(found) == 1:
            return found[0]
        if not choices:
            present = ", ".join(sorted(self._bag.types)) or "nothing"
            raise EstimatorError(
                f"{self._bag.path}: has no {type_name} topic for {name}. It holds {present}. Record that topic too."
            )
        raise EstimatorError(
            f"{self._bag.path}: no single {type_name} topic is {name}. Choose with {option}: {', '.join(choices)}."
        )

    def _beside_sensor(self, topics: list[str]) -> list[str]:
        """With two robots in one bag, the topics in the namespace of the sensor."""
        return [topic for topic in topics if self.sensor_topics[0].startswith(topic.rpartition("/")[0] + "/")] or topics

    def _add_transforms(self, feed: Feed, topic: str, message: Any) -> None:
        if topic in self._odometry_topics:
            feed.add_odometry(message)
        else:
            feed.add_transforms(message, static=topic.endswith("tf_static"))

    def _add_static(self, feed: Feed) -> None:
        """Latched transforms hold from the start, wherever the recorder put them."""
        for _, message in self._bag.messages(topic for topic in self._tf_topics if topic.endswith("tf_static")):
            feed.add_transforms(message, static=True)

    def _preview(self, given: FrameParameters) -> tuple[TransformBuffer, str]:
        """The first transforms, and a frame on the robot. An Odometry topic stands in for a link that tf lacks."""
        preview = Feed(given)
        self._add_static(preview)
        for topic, message in islice(self._bag.messages(self._tf_topics + self._odometry_topics), _PREVIEW):
            self._add_transforms(preview, topic, message)
        tree = preview.transforms
        robot = robot_of(tree, self._frame_of(self.sensor_topics[0]), given)
        if not has_odometry(tree, robot, given) and not self._odometry_topics and self._bag.topics("Odometry"):
            self._odometry_topics = [self._find("odom", "Odometry", "--odom-topic", may_guess=True)]
            return self._preview(given)
        return tree, robot
