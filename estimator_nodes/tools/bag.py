"""Streaming ROS 1 and ROS 2 bags, with no ROS installed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.salvage import Raw, is_ros1, salvage, storage_files


class Bag:
    """A context manager. `types` gives each topic's short type name, such as LaserScan.

    A damaged bag is read as far as it goes, and `warnings` says so. The readers pass on whatever their storage
    libraries raise, hence the broad handlers.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise EstimatorError(f"{path}: does not exist. Give a ROS 2 bag's folder or a ROS 1 .bag file.")
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.warnings: dict[str, str] = {}
        self._reader: AnyReader | None = None
        self._decode: Callable[[bytes, str], Any]
        self._counts: Counter[tuple[str, str]] = Counter()
        try:
            reader = AnyReader([self.path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
            reader.open()
            self._reader, self._decode = reader, reader.deserialize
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

    def topics(self, type_name: str) -> list[str]:
        return sorted(topic for topic, name in self.types.items() if name == type_name)

    def count(self, topics: Iterable[str]) -> int:
        wanted = set(topics)
        return sum(count for (topic, _), count in self._counts.items() if topic in wanted)

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, Any]]:
        """Each topic and message, in the order of recording."""
        try:
            for topic, kind, data in self._raw(set(topics)):
                try:
                    message = self._decode(data, kind)
                except Exception:
                    self.warnings[topic] = f"{self.path}: damaged messages on {topic} were passed over."
                    continue
                yield topic, message
        except Exception as error:
            self.warnings[""] = f"{self.path}: is damaged ({_cause(error)}), and was read as far as it goes."

    def _raw(self, topics: set[str]) -> Iterator[Raw]:
        if self._reader is None:
            yield from (raw for file in storage_files(self.path) for raw in salvage(file) if raw[0] in topics)
        elif connections := [one for one in self._reader.connections if one.topic in topics]:  # none would mean all
            for connection, _, data in self._reader.messages(connections):
                yield connection.topic, connection.msgtype, data

    def _salvage(self, error: Exception) -> None:
        files: list[Path] = []
        with suppress(OSError):
            files = storage_files(self.path)
        self._counts = Counter((topic, kind) for file in files for topic, kind, _ in salvage(file))
        if not self._counts:
            raise EstimatorError(f"{self.path}: cannot be read as a bag ({_cause(error)}). Check the path.") from None
        self._decode = _decoder(is_ros1(files[0]))
        self.warnings[""] = (
            f"{self.path}: is cut off or lacks its index ({_cause(error)}). It was read as far as it goes."
        )


def _decoder(ros1: bool) -> Callable[[bytes, str], Any]:
    if not ros1:
        return get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store.deserialize_ros1


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
