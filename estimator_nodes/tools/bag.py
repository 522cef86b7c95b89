"""Streaming ROS 1 and ROS 2 bags, with no ROS installed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from estimator_nodes.errors import EstimatorError


class Bag:
    """A context manager. `types` gives each topic's short type name, such as LaserScan."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise EstimatorError(f"{path}: does not exist. Give a ROS 2 bag's folder or a ROS 1 .bag file.")
        source = path.parent if path.name == "metadata.yaml" else path
        try:
            self._reader = AnyReader([source], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
            self._reader.open()
        except Exception as error:  # the readers pass on whatever their storage libraries raise
            raise self._unreadable(error) from None
        self.types = {
            connection.topic: connection.msgtype.rpartition("/")[2].replace("tfMessage", "TFMessage")
            for connection in self._reader.connections
            if connection.msgcount
        }

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    def topics(self, type_name: str) -> list[str]:
        return sorted(topic for topic, name in self.types.items() if name == type_name)

    def count(self, topics: Iterable[str]) -> int:
        return sum(connection.msgcount for connection in self._connections(topics))

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, Any]]:
        """Each topic and message, in the order of recording."""
        connections = self._connections(topics)
        if not connections:  # the reader would take that to mean all
            return
        try:
            for connection, _, raw in self._reader.messages(connections):
                yield connection.topic, self._reader.deserialize(raw, connection.msgtype)
        except Exception as error:
            raise self._unreadable(error) from None

    def _connections(self, topics: Iterable[str]) -> list[Any]:
        wanted = set(topics)
        return [connection for connection in self._reader.connections if connection.topic in wanted]

    def _unreadable(self, error: Exception) -> EstimatorError:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        return EstimatorError(
            f"{self.path}: cannot be read as a bag ({cause}). If it is one, try `ros2 bag reindex` or `rosbag reindex`."
        )
