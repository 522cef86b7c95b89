"""Reading a bag from front to back, with no index or metadata, and past any damage. The usual readers cannot."""

from __future__ import annotations

import importlib
import io
import mmap
import re
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

from estimator_nodes.errors import EstimatorError

Raw = tuple[str, str, bytes]  # topic, type and serialized message
_LARGEST = 1 << 30  # bytes of a record or a chunk; a larger length is damage
_ROS1_MAGIC, _MCAP_MAGIC, _SQLITE_MAGIC = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SPARE_DISK = 1 << 29  # bytes that unpacking leaves free
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_MCAP_HEAD = struct.Struct("<BQ")
_MCAP_RECORD = re.compile(rb"[\x01-\x0f](?!\0{4})...[\0-\x3f]\0{4}", re.DOTALL)  # its kind and its length
_MCAP_CHUNK_HEAD = re.compile(rb".{20}\0{4}.{4}(\0{4}|\x04\0{3}zstd|\x03\0{3}lz4).{4}\0{4}", re.DOTALL)
# rosbags brings these along. Which one it takes for zstd depends on its version, and on Python's.
_DECOMPRESSORS = {"bz2": ["bz2"], "lz4": ["lz4.frame"], "zstd": ["compression.zstd", "backports.zstd", "zstandard"]}
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"


def storage_files(path: Path) -> list[Path]:
    """In the order of recording: _2 comes before _10. The recorder removes a file once it has packed all of it."""
    found = list(path.iterdir()) if path.is_dir() else []
    files = [file for file in found if file.suffix in (".db3", ".mcap")] if path.is_dir() else [path]
    files += [
        file for file in found if file.name.endswith((".db3.zstd", ".mcap.zstd")) and file.with_suffix("") not in files
    ]
    return sorted(files, key=lambda file: [part.zfill(20) for part in re.split(r"(\d+)", file.name)])


def unpack_file(path: Path, folder: Path) -> Path:
    """The file itself, or if it is compressed as a whole, as much as can be unpacked of it into the folder."""
    if path.suffix != ".zstd":
        return path
    room = shutil.disk_usage(folder).free - _SPARE_DISK
    with (folder / path.stem).open("wb") as unpacked, suppress(Exception), path.open("rb") as packed:
        stream = _unpacked(packed, "zstd")
        while room > 0 and (block := stream.read(1 << 16)):
            room -= unpacked.write(block)
    if room <= 0:
        raise EstimatorError(f"{path}: does not fit into {folder.parent} when unpacked. Set TMPDIR to a larger disk.")
    return folder / path.stem


def unpack_message(data: bytes) -> bytes:
    """Only the metadata says that each message is compressed. But no serialized one starts as zstd does."""
    return _unpacked(io.BytesIO(data), "zstd").read(_LARGEST) if data[:4] == _ZSTD_MAGIC else data


def old_ros1_format(path: Path) -> str:
    """The version of a ROS 1 bag from before format 2.0. Empty for anything else."""
    with suppress(OSError), path.open("rb") as file:
        if found := re.match(rb"#ROS(?:RECORD|BAG|LOG) V(1\.\d)\n", file.read(20)):
            return found[1].decode()
    return ""


def is_ros1(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_ROS1_MAGIC)) == _ROS1_MAGIC


def is_empty_or_storage(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(len(_SQLITE_MAGIC))
        return not start or start.startswith((_ROS1_MAGIC, _MCAP_MAGIC, _SQLITE_MAGIC))
    return False


def has_broken_records(path: Path) -> bool:
    """Whether an MCAP file's records fail to follow one another. rosbags would skip the rest of their chunk."""

    def is_chain(data: mmap.mmap, at: int, end: int) -> bool:
        while at + _MCAP_HEAD.size <= end:
            kind, length = _MCAP_HEAD.unpack_from(data, at)
            body, at = at + _MCAP_HEAD.size, at + _MCAP_HEAD.size + length
            is_plain_chunk = kind == _MCAP_CHUNK and data[body + 28 : body + 32] == bytes(4)
            if not kind or at > end or (is_plain_chunk and end == last and not is_chain(data, body + 40, at)):
                return False
        return at == end

    last = path.stat().st_size - len(_MCAP_MAGIC)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return not is_chain(data, len(_MCAP_MAGIC), last)


def salvage(path: Path, on_damage: Callable[[str], None]) -> Iterator[Raw]:
    """Each decompressor and sqlite has exceptions of its own, and any of them just marks the end of what is left."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_SQLITE_MAGIC))
            if start == _SQLITE_MAGIC:
                yield from _sqlite(path, on_damage)
            elif start.startswith(_MCAP_MAGIC):
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                    yield from _Mcap().messages(data)
            elif start.startswith(_ROS1_MAGIC):
                file.seek(len(_ROS1_MAGIC))
                yield from _ros1(file, {})
    except MemoryError:
        raise
    except Exception as error:
        on_damage(type(error).__name__)


def _sqlite(path: Path, on_damage: Callable[[str], None]) -> Iterator[Raw]:
    """After a damaged page it tries again, ever further on."""
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as db:
        db.execute("PRAGMA writable_schema = ON")  # which makes it read a file that is shorter than its header says
        topics = {number: (name, kind) for number, name, kind in db.execute("SELECT id, name, type FROM topics")}
        last, skipped = -1, 0
        while skipped < _LARGEST:
            try:
                query = "SELECT id, topic_id, data FROM messages WHERE id > ? ORDER BY id"
                for row, number, data in db.execute(query, [last + skipped]):
                    last, skipped = max(row, last + 1), 0
                    if number in topics:
                        yield (*topics[number], data)
                return
            except sqlite3.DatabaseError as error:
                on_damage(str(error))
                skipped = 2 * skipped + 1


def _number(stream: IO[bytes], layout: str) -> int:
    return int(struct.unpack(layout, stream.read(struct.calcsize(layout)))[0])


def _block(stream: IO[bytes], layout: str = "<I", whole: bool = True) -> bytes:
    """Bytes after their length."""
    size = _number(stream, layout)
    data = stream.read(size) if size <= _LARGEST else b""
    if whole and len(data) < size:
        raise EOFError
    return data


def _unpacked(packed: IO[bytes], compression: str) -> IO[bytes]:
    """As a stream, so that what comes before a cut can still be read."""
    for name in _DECOMPRESSORS.get(compression, ()):
        with suppress(ImportError):
            return importlib.import_module(name).open(packed, "rb")
    return packed


def _as_far_as_it_goes(packed: bytes, compression: str) -> bytes:
    stream, data = _unpacked(io.BytesIO(packed), compression), bytearray()
    with suppress(Exception):
        while len(data) < _LARGEST and (block := stream.read(1 << 12)):
            data += block
    return bytes(data)


class _Mcap:
    """A record counts if another begins where it ends. After one that does not, the next is searched for."""

    def __init__(self) -> None:
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}

    def messages(self, data: Any) -> Iterator[Raw]:
        """The summary at the end names the topics too, so damage at the start does not lose them."""
        if data[-len(_MCAP_MAGIC) :] == _MCAP_MAGIC and (summary := struct.unpack("<Q", data[-28:-20])[0]):
            for _ in self._records(data, summary):
                pass
        yield from self._records(data, len(_MCAP_MAGIC))

    def _records(self, data: Any, at: int) -> Iterator[Raw]:
        while found := _MCAP_RECORD.search(data, at):
            kind, start = found[0][0], found.end()
            end = start + int.from_bytes(found[0][1:], "little")
            is_chunk = kind == _MCAP_CHUNK and _MCAP_CHUNK_HEAD.match(data, start)
            is_whole = end <= len(data) and (end + 9 > len(data) or _MCAP_RECORD.match(data, end))
            at = found.start() + 1
            if is_chunk or (is_whole and kind != _MCAP_CHUNK):
                with suppress(struct.error, EOFError, UnicodeError, KeyError):
                    yield from self._record(kind, io.BytesIO(data[start:end]))
                    at = end

    def _record(self, kind: int, body: IO[bytes]) -> Iterator[Raw]:
        if kind == _MCAP_SCHEMA:
            number = _number(body, "<H")
            self._types.setdefault(number, _block(body).decode())
        elif kind == _MCAP_CHANNEL:
            number, schema = _number(body, "<H"), _number(body, "<H")
            self._channels.setdefault(number, (_block(body).decode(), self._types.get(schema, "")))
        elif kind == _MCAP_MESSAGE:
            yield (*self._channels[_number(body, "<H")], body.read()[20:])  # after a sequence number and two times
        elif kind == _MCAP_CHUNK:
            size, checksum = struct.unpack("<16xQI", body.read(28))
            compression, length = _block(body).decode(), _number(body, "<Q")
            records = _as_far_as_it_goes(packed := body.read(), compression) if compression else (packed := body.read())
            is_sound = len(records) == size and checksum in (0, zlib.crc32(records))
            if is_sound or not compression or len(packed) < length:  # damage would garble all that is packed after it
                yield from self._records(records, 0)


def _fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _block(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1(stream: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Raw]:
    """A chunk that was never finished has the length zero, and its records follow as if they stood alone."""
    while size := stream.read(4):
        header = _fields(stream.read(min(struct.unpack("<I", size)[0], 1 << 20)))
        data = _block(stream, whole=header[b"op"] != _ROS1_CHUNK)
        if header[b"op"] == _ROS1_CONNECTION:
            kind = _fields(data)[b"type"].decode().replace("tf/tfMessage", "tf2_msgs/TFMessage").replace("/", "/msg/")
            connections[header[b"conn"]] = (header[b"topic"].decode(), kind)
        elif header[b"op"] == _ROS1_MESSAGE:
            yield (*connections[header[b"conn"]], data)
        elif header[b"op"] == _ROS1_CHUNK:
            with suppress(Exception):  # the next chunk may be sound
                yield from _ros1(_unpacked(io.BytesIO(data), header[b"compression"].decode()), connections)
