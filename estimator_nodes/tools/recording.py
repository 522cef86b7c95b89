"""A bag as a stream of placed measurements: finds the topics and frames, and feeds them as the node would."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from time import perf_counter
from typing import Any

from tqdm import tqdm

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.perception.feed import Feed, FrameParameters, Measurement, Placed
from estimator_nodes.perception.measurements import MessageReader
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.settings import DEPTH_TOPIC, camera_topics
from estimator_nodes.tools.bag import Bag

_DEFAULTS = LocalizerParameters()
_OPTIONS = {"LaserScan": "--scan-topic", "Image": "--depth-topic"}
_PREVIEW = 3000  # tf messages that are read to find the frames
_LATE_TRANSFORMS = 10.0  # s past the window's end for which waiting measurements may still be placed


class Recording:
    """`seconds` adds up the time spent on placing measurements, which belongs to the filter and not to reading."""

    def __init__(self, bag: Bag, parameters: LocalizerParameters) -> None:
        self._bag = bag
        self.seconds = 0.0
        self._reader = MessageReader()
        self.unreadable: Counter[str] = Counter()  # why messages were passed over
        self.sensor_topics = self._find_sensors(parameters)
        self._tf_topics = self._beside_sensor(bag.topics("TFMessage"))
        self._odometry_topics = (
            [self._find(parameters.odom_topic, "Odometry", "--odom-topic")] if parameters.odom_topic else []
        )
        self.has_laser = any(bag.types[topic] == "LaserScan" for topic in self.sensor_topics)
        self.feed = Feed(self._find_frames(parameters.frames))

    def play(self, start: float = 0.0, duration: float = math.inf) -> Iterator[Placed | None]:
        """The measurements from `start` seconds after the first one. None marks a jump back in time."""
        first, started = None, False
        topics = [*self.sensor_topics, *self._tf_topics, *self._odometry_topics]
        self._add_static(self.feed)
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
                    if past_end >= 0 and (not self.feed.waiting or past_end > _LATE_TRANSFORMS):
                        break
                    started = started or measurement.stamp - first >= start - 1e-6  # the clock may jump back later
                    if not started or past_end >= 0:
                        continue
                    rewound = self.feed.add(measurement)
                else:
                    self._add_transforms(self.feed, topic, message)
                    if not self.feed.waiting:
                        continue
                ready = list(self.feed.ready())
                self.seconds += perf_counter() - began
                yield from [None] * rewound + ready

    def _read(self, topic: str, message: Any) -> Measurement | None:
        try:
            return self._reader.read(self._bag.types[topic], message)
        except SensorFault as fault:
            self.unreadable[str(fault)] += 1
            return None

    def _find_sensors(self, parameters: LocalizerParameters) -> list[str]:
        """A topic left at its default may stand for the only one of its type, or be absent beside other sensors."""
        wanted = parameters.sensor_topics
        found: list[str] = []
        for name, kind in wanted.items():
            default = name in (_DEFAULTS.scan_topic, DEPTH_TOPIC)
            if kind == "CameraInfo" and not parameters.depth_info_topic:
                name, default = list(camera_topics(found[-1], ""))[1], True
            if not (name == _DEFAULTS.scan_topic and len(wanted) > 1 and not self._bag.topics(kind)):
                found.append(self._find(name, kind, _OPTIONS.get(kind, "--params"), may_guess=default))
        if not found:
            raise EstimatorError("no sensor is chosen. Set scan_topic.")
        return found

    def _find(self, name: str, type_name: str, option: str, may_guess: bool = False) -> str:
        choices = self._bag.topics(type_name)
        guesses = [topic for topic in choices if "depth" in topic] or choices
        exact = [topic for topic in choices if topic.lstrip("/") == name.lstrip("/")]
        found = exact or [topic for topic in choices if topic.endswith(f"/{name}")] or (guesses if may_guess else [])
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

    def _find_frames(self, given: FrameParameters) -> FrameParameters:
        preview = Feed(given)
        self._add_static(preview)
        for topic, message in islice(self._bag.messages(self._tf_topics + self._odometry_topics), _PREVIEW):
            self._add_transforms(preview, topic, message)
        tree = preview.transforms
        if (first := next(self._bag.messages(self.sensor_topics[:1]), None)) is None:
            raise EstimatorError(f"{self._bag.path}: is damaged. No message on {self.sensor_topics[0]} can be read.")
        sensor = frame_name(first[1].header.frame_id)
        chain = tree.ancestors(sensor)
        connected = sorted(frame for frame in tree.frames() if tree.ancestors(frame)[-1] == chain[-1])
        above_motion = [tree.ancestors(frame)[1] for frame in chain[:-1] if tree.moves(frame)]
        odometry_like = [frame for frame in above_motion if "odom" in frame.lower()]
        on_tf = odometry_like or frame_name(given.odom_frame_id) in connected
        if not on_tf and not self._odometry_topics and self._bag.topics("Odometry"):
            self._odometry_topics = [self._find("odom", "Odometry", "--odom-topic", may_guess=True)]
            return self._find_frames(given)
        if not above_motion:
            raise EstimatorError(
                f"{self._bag.path}: no odometry reaches frame {sensor} (tf gives {' -> '.join(chain[::-1])}). "
                "Record /tf and /tf_static, or /tf_static and an Odometry topic."
            )
        odom = self._choose(
            given.odom_frame_id,
            _DEFAULTS.frames.odom_frame_id,
            connected,
            odometry_like or above_motion,
            "--odom-frame",
        )
        bases = [[frame for frame in connected if frame.endswith(name)] for name in ("base_footprint", "base_link")]
        below_odom = chain[chain.index(odom) - 1 : chain.index(odom)] if odom in chain else []
        guesses = [frame for frame in bases[0] + bases[1] if frame in chain][:1] or bases[0] or bases[1] or below_odom
        named = given.base_frame_id if given.base_frame_id == _DEFAULTS.frames.base_frame_id else preview.base_frame
        return FrameParameters(
            odom, self._choose(named, _DEFAULTS.frames.base_frame_id, connected, guesses, "--base-frame")
        )

    def _choose(self, given: str, default: str, connected: list[str], guesses: list[str], option: str) -> str:
        if frame_name(given) in connected:
            return frame_name(given)
        if given == default and len(guesses) == 1:
            return guesses[0]
        choices = guesses if given == default and guesses else connected
        raise EstimatorError(
            f"{self._bag.path}: tf has no frame {given} linked to the sensor. "
            f"Choose with {option}: {', '.join(choices)}."
        )
