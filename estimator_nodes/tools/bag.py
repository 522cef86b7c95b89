"""Streaming ROS 1 and ROS 2 bags, with no ROS installed."""

from __future__ import annotations

import logging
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
from estimator_nodes.files import read_yaml
from estimator_nodes.output_files import note_input
from estimator_nodes.tools.salvage import (
    Raw,
    has_broken_records,
    is_empty_or_storage,
    is_ros1,
    old_ros1_format,
    salvage,
    storage_files,
    unpack_file,
    unpack_message,
)

_log = logging.getLogger(__name__)
# Of a bag that does not define its messages. Range, for one, has a field more since Iron.
_RELEASES = (Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY)
_typestore = cache(get_typestore)


class Bag:
    """A context manager. `types` gives each topic's short type name, such as LaserScan.

    Of a damaged bag all is read that can be. `warnings` says so, and is logged at the end. The readers pass on whatever
    their storage libraries raise, hence the broad handlers.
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
        self._is_indexed, self._losses = True, 0  # messages, in the pass that has missed most
        with suppress(OSError):
            for file in self.path.iterdir() if self.path.is_dir() else [self.path]:
                note_input(file)
        try:
            self._open()
        except MemoryError:
            raise
        except Exception as error:
            self._salvage(error)
        if not +self._counts:
            raise EstimatorError(f"{self.path}: holds no messages. Check that the recorder heard its topics.")
        self.types = {topic: kind.rpartition("/")[2].replace("tfMessage", "TFMessage") for topic, kind in +self._counts}

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        for warning in self.warnings.values():
            _log.warning("%s", warning)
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
        wanted, count = set(topics), 0
        for topic, kind, data in self._raw(wanted):
            if (message := self._decode(data, kind)) is None:
                self.warnings[topic] = f"{self.path}: damaged messages on {topic} were passed over."
            else:
                count += 1
                yield topic, message
        if (lost := self._recorded(wanted) - count) > self._losses:
            self._losses, names = lost, ", ".join(sorted(wanted))
            self.warnings["lost"] = f"{self.path}: {lost} of the {count + lost} messages on {names} are lost."

    def _recorded(self, topics: set[str]) -> int:
        """How many messages there were, by the index or else by the metadata."""
        if not self._reader:
            with suppress(EstimatorError, KeyError, TypeError):
                about = read_yaml(self.path / "metadata.yaml", strict=False)["rosbag2_bagfile_information"]
                rows = about["topics_with_message_count"]
                return sum(row["message_count"] for row in rows if row["topic_metadata"]["name"] in topics)
        return self.count(topics)

    def _open(self) -> None:
        """rosbags puts an SQLite file's path into a URI as it is, so it would open another file, or make one."""
        if any(file.suffix == ".db3" and set(str(file)) & set("#%?") for file in storage_files(self.path)):
            self._count_unindexed()
            if self._counts:
                return
            raise EstimatorError("it holds no messages")
        reader = AnyReader([self.path], default_typestore=_typestore(_RELEASES[0]))
        reader.open()
        self._reader = reader
        self._decoders = [reader.deserialize, *(self._decoders if reader.is2 else [_decode_ros1])]
        for connection in reader.connections:
            self._counts[connection.topic, connection.msgtype] += connection.msgcount
        if any(file.suffix == ".mcap" and has_broken_records(file) for file in storage_files(self.path)):
            self._is_indexed = False
            self._note_damage("its records do not follow one another")

    def _decode(self, data: bytes, kind: str) -> Any:
        for decode in self._decoders:
            with suppress(Exception):
                return decode(data, kind)
        return None

    def _raw(self, topics: set[str]) -> Iterator[Raw]:
        """By the index up to the first damage, and from there on without it."""
        done = Counter[str]()
        if self._reader and self._is_indexed:
            try:
                connections = [one for one in self._reader.connections if one.topic in topics]
                for connection, _, data in self._reader.messages(connections) if connections else ():  # or all
                    done[connection.topic] += 1
                    yield connection.topic, connection.msgtype, data
                return
            except Exception as error:
                self._note_damage(_cause(error))
        for raw in self._unindexed():
            if raw[0] in topics:
                done[raw[0]] -= 1
                if done[raw[0]] < 0:
                    yield raw

    def _note_damage(self, cause: str) -> None:
        self.warnings.setdefault("", f"{self.path}: is damaged ({cause}), and was read as far as it goes.")

    def _unindexed(self) -> Iterator[Raw]:
        if self._scratch is None:
            self._scratch = tempfile.TemporaryDirectory()
            with suppress(OSError):
                self._files = [unpack_file(file, Path(self._scratch.name)) for file in storage_files(self.path)]
        for file in self._files:
            yield from salvage(file, self._note_damage)

    def _count_unindexed(self) -> None:
        self._counts = Counter((topic, kind) for topic, kind, _ in self._unindexed())

    def _salvage(self, error: Exception) -> None:
        self._count_unindexed()
        if not self._counts:
            is_bag = self._files and all(is_empty_or_storage(file) for file in self._files)
            problem = "holds no messages that can be read" if is_bag else "cannot be read as a bag"
            cure = "The recorder was stopped before it wrote any." if is_bag else "Check the path."
            raise EstimatorError(f"{self.path}: {problem} ({_cause(error)}). {cure}") from None
        if is_ros1(self._files[0]):
            self._decoders = [_decode_ros1]
        self.warnings[""] = (
            f"{self.path}: is cut off or lacks its index ({_cause(error)}). It was read as far as it goes."
        )


def _decode_cdr(release: Stores, data: bytes, kind: str) -> Any:
    return _typestore(release).deserialize_cdr(unpack_message(data), kind)


def _decode_ros1(data: bytes, kind: str) -> Any:
    return _ros1_store().deserialize_ros1(data, kind)


@cache
def _ros1_store() -> Any:
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
