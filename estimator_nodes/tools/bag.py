"""Streaming ROS 1 and ROS 2 bags, with no ROS installed."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.salvage import (
    Raw,
    is_ros1,
    old_ros1_format,
    salvage,
    storage_files,
    unpack_file,
    unpack_message,
)

# Of a bag that does not define its messages. Range, for one, has a field more since Iron.
_RELEASES = (Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY)
_typestore = cache(get_typestore)


class Bag:
    """A context manager. `types` gives each topic's short type name, such as LaserScan.

    A damaged bag is read as far as it goes, and `warnings` says so. The readers pass on whatever their storage
    libraries raise, hence the broad handlers.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise EstimatorError(f"{path}: does not exist. Give a ROS 2 bag's folder or a ROS 1 .bag file.")
        if version := old_ros1_format(path):
            raise EstimatorError(
                f"{path}: is a ROS bag of format {version}, and only 2.0 can be read. With ROS 1, `rosbag reindex` "
                "converts it, and `rosbag fix` then brings its messages up to date."
            )
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.warnings: dict[str, str] = {}
        self._reader: AnyReader | None = None
        self._decoders: list[Callable[[bytes, str], Any]] = [partial(_decode_cdr, release) for release in _RELEASES]
        self._files: list[Path] = []  # that are salvaged
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._counts: Counter[tuple[str, str]] = Counter()
        try:
            reader = AnyReader([self.path], default_typestore=_typestore(_RELEASES[0]))
            reader.open()
            self._reader = reader
            self._decoders = [reader.deserialize, *(self._decoders if reader.is2 else ())]
            for connection in reader.connections:
                self._counts[connection.topic, connection.msgtype] += connection.msgcount
        except Exception as error:
            self._salvage(error)
        self.types = {topic: kind.rpartition("/")[2].replace("tfMessage", "TFMessage") for topic, kind in +self._counts}

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        if self._reader:
            self._reader.close()
        if self._scratch:
            self._scratch.cleanup()

    def topics(self, type_name: str) -> list[str]:
        return sorted(topic for topic, name in self.types.items() if name == type_name)

    def count(self, topics: Iterable[str]) -> int:
        wanted = set(topics)
        return sum(count for (topic, _), count in self._counts.items() if topic in wanted)

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, Any]]:
        """Each topic and message, in the order of recording."""
        try:
            for topic, kind, data in self._raw(set(topics)):
                if (message := self._decode(data, kind)) is None:
                    self.warnings[topic] = f"{self.path}: damaged messages on {topic} were passed over."
                else:
                    yield topic, message
        except Exception as error:
            self.warnings[""] = f"{self.path}: is damaged ({_cause(error)}), and was read as far as it goes."

    def _decode(self, data: bytes, kind: str) -> Any:
        for decode in self._decoders:
            with suppress(Exception):
                return decode(data, kind)
        return None

    def _raw(self, topics: set[str]) -> Iterator[Raw]:
        if self._reader is None:
            yield from (raw for file in self._files for raw in salvage(file) if raw[0] in topics)
        elif connections := [one for one in self._reader.connections if one.topic in topics]:  # none would mean all
            for connection, _, data in self._reader.messages(connections):
                yield connection.topic, connection.msgtype, data

    def _salvage(self, error: Exception) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        with suppress(OSError):
            self._files = [unpack_file(file, Path(self._scratch.name)) for file in storage_files(self.path)]
        self._counts = Counter((topic, kind) for file in self._files for topic, kind, _ in salvage(file))
        if not self._counts:
            raise EstimatorError(f"{self.path}: cannot be read as a bag ({_cause(error)}). Check the path.") from None
        if is_ros1(self._files[0]):
            self._decoders = [_ros1_decoder()]
        self.warnings[""] = (
            f"{self.path}: is cut off or lacks its index ({_cause(error)}). It was read as far as it goes."
        )


def _decode_cdr(release: Stores, data: bytes, kind: str) -> Any:
    return _typestore(release).deserialize_cdr(unpack_message(data), kind)


def _ros1_decoder() -> Callable[[bytes, str], Any]:
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store.deserialize_ros1


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
