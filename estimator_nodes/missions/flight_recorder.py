"""The last minute of messages, kept as bytes, and saved as an MCAP bag at an incident."""

from __future__ import annotations

import re
import shutil
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from estimator_nodes.errors import EstimatorError
from estimator_nodes.output_files import output_folder

SECONDS = 60.0
NAME = re.compile(r"incident-\d{8}-\d{6}(-\d+)?")
_MAX_MEMORY, _MAX_LATCHED, _SPARE_DISK = 128 << 20, 100, 64 << 20  # bytes, messages of a topic, and bytes


class Message(NamedTuple):
    time: float
    topic: str
    kind: str
    data: bytes


class FlightRecorder:
    """`add` and `snapshot` are for one thread. `save` may run on another."""

    def __init__(self, folder: Path, megabytes: float) -> None:
        self.folder, self._limit = folder, megabytes * 1e6
        self._ring: deque[Message] = deque()
        self._latched: dict[str, deque[Message]] = {}
        self._bytes = 0

    def add(self, message: Message, latched: int = 0) -> None:
        """So many of a `latched` topic's older messages still hold, and go into each recording."""
        if latched:
            self._latched.setdefault(message.topic, deque(maxlen=min(latched, _MAX_LATCHED)))
        self._ring.append(message)
        self._bytes += len(message.data)
        while self._bytes > _MAX_MEMORY or not -1 <= message.time - self._ring[0].time <= SECONDS:
            old = self._ring.popleft()
            self._bytes -= len(old.data)
            if old.topic in self._latched:
                self._latched[old.topic].append(old)
            if not self._ring:
                break

    def snapshot(self) -> list[Message]:
        start = self._ring[0].time if self._ring else 0.0
        return [*(one._replace(time=start) for kept in self._latched.values() for one in kept), *self._ring]

    def save(self, messages: list[Message], when: float) -> str:
        """Returns the new folder's name. The oldest recordings make room. Raises EstimatorError."""
        try:
            from rosbags import rosbag2
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise EstimatorError("incidents are not recorded, since rosbags is missing: pip install rosbags") from None
        stem = time.strftime("incident-%Y%m%d-%H%M%S", time.localtime(when))
        name = next(one for k in range(1000) if not (self.folder / (one := stem + f"-{k}" * bool(k))).exists())
        self._make_room(sum(len(one.data) + 50 for one in messages) + 50_000)
        store, connections = get_typestore(Stores.ROS2_JAZZY), {}
        with output_folder(self.folder / name, (f"{name}.mcap", "metadata.yaml"), False) as scratch:
            with rosbag2.Writer(scratch / name, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
                for stamp, topic, kind, data in messages:
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, kind, typestore=store)
                    writer.write(connections[topic], max(round(stamp * 1e9), 0), data)
            for file in list(writer.path.iterdir()):
                file.rename(scratch / file.name)
        return name

    def _make_room(self, size: int) -> None:
        if size > self._limit:
            raise EstimatorError(f"an incident of {size / 1e6:.1f} MB was not recorded. Raise incident_megabytes.")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            ours = sorted(one for one in self.folder.iterdir() if NAME.fullmatch(one.name) and one.is_dir())
            sizes = [sum(file.stat().st_size for file in one.iterdir()) for one in ours]
            while ours and sum(sizes) + size > self._limit:
                oldest, _ = ours.pop(0), sizes.pop(0)
                for file in (f"{oldest.name}.mcap", "metadata.yaml"):
                    (oldest / file).unlink(missing_ok=True)
                with suppress(OSError):  # someone has put more there
                    oldest.rmdir()
            if shutil.disk_usage(self.folder).free < size + _SPARE_DISK:
                raise EstimatorError(f"an incident was not recorded, since the disk of {self.folder} is full.")
        except OSError as error:
            raise EstimatorError(f"an incident was not recorded in {self.folder} ({error.strerror}).") from None
