"""The journal: an SQLite file with what happened, the way that was driven, and the queue."""

from __future__ import annotations

import fcntl
import json
import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from estimator_nodes.errors import EstimatorError

_VERSION, _APPLICATION = 1, 0x65737469
_MAX_BYTES, _MAX_BACKLOG, _MAX_TEXT = 4 << 30, 20_000, 2000
_SCHEMA = f"""
BEGIN;
CREATE TABLE events (time REAL, kind TEXT, text TEXT, floor TEXT, x REAL, y REAL, yaw REAL, data TEXT);
CREATE TABLE track (time REAL, floor TEXT, x REAL, y REAL, metres REAL);
CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT);
CREATE INDEX events_by_time ON events (time);
CREATE INDEX track_by_time ON track (time);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Event(NamedTuple):
    time: float
    kind: str
    text: str
    floor: str
    x: float
    y: float
    yaw: float
    data: dict[str, Any]


class Journal:
    """All since the last `commit` is written together, or not at all. What cannot be written waits in memory.

    The caller keeps `time`, `floor` and `pose` current. `problem` says why the last commit failed.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.problem = path, ""
        self.time, self.floor, self.pose = 0.0, "", tuple[float, ...]((0.0, 0.0, 0.0))
        self._rows: deque[tuple[str, tuple[Any, ...]]] = deque(maxlen=_MAX_BACKLOG)
        self._state: dict[str, str] = {}
        self._written: dict[str, str] = {}
        self._database: sqlite3.Connection | None = None
        self._lock: Any = None
        try:
            self._written = dict(self._open().execute("SELECT name, value FROM state"))
        except (sqlite3.OperationalError, OSError) as error:
            if self._database is not None or (path.is_file() and path.stat().st_size):  # it may hold a queue
                raise EstimatorError(f"{path}: cannot be read ({error}).") from None
            self._fail(error)

    def load(self, name: str) -> Any:
        return json.loads(self._written.get(name, "null"))

    def store(self, name: str, value: object) -> None:
        self._state[name] = json.dumps(value)

    def add(self, kind: str, text: str, **data: object) -> None:
        text = text[:_MAX_TEXT].encode(errors="replace").decode()
        row = (self.time, kind, text, self.floor, *self.pose, json.dumps(data))
        self._rows.append(("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row))

    def add_track(self, metres: float) -> None:
        self._rows.append(("INSERT INTO track VALUES (?, ?, ?, ?, ?)", (self.time, self.floor, *self.pose[:2], metres)))

    def drop_before(self, time: float) -> None:
        self._rows += [(f"DELETE FROM {table} WHERE time < ?", (time,)) for table in ("events", "track")]

    def commit(self) -> None:
        changed = [(name, value) for name, value in self._state.items() if self._written.get(name) != value]
        if not (changed or self._rows):
            return
        try:
            with self._database or self._open() as database:
                for statement, row in self._rows:
                    database.execute(statement, row)
                database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", changed)
        except (sqlite3.Error, OSError, EstimatorError) as error:
            self._fail(error)
        else:
            self._rows.clear()
            self._written, self.problem = self._written | dict(changed), ""

    def close(self) -> None:
        self.commit()
        for held in filter(None, (self._database, self._lock)):
            held.close()

    def _fail(self, error: Exception) -> None:
        self.problem = (
            f"the journal {self.path} cannot be written ({error}), so a restart would lose its news. Free some space."
        )

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not self._lock:
            self._lock = self.path.with_name(self.path.name + ".lock").open("a")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise EstimatorError(
                    f"{self.path}: is in use by another robot. Give each its own journal_file."
                ) from None
        database = sqlite3.connect(self.path, timeout=0.2)
        try:
            if not self.path.stat().st_size:
                database.executescript(_SCHEMA)
            _check(database, self.path)
        except BaseException:
            database.close()
            raise
        self._database = database
        return database


def _check(database: sqlite3.Connection, path: Path) -> None:
    try:
        application, version = (
            database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        application = version = 0
    if application != _APPLICATION:
        raise EstimatorError(f"{path}: is no journal, or is damaged. Give another file.")
    if version != _VERSION:
        raise EstimatorError(f"{path}: has version {version}, and this release reads {_VERSION}.")


class Reader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def events(self, start: float, end: float) -> list[Event]:
        rows = self._database.execute("SELECT * FROM events WHERE time >= ? AND time < ? ORDER BY rowid", (start, end))
        return [Event._make((*row[:-1], json.loads(row[-1]))) for row in rows]

    def track(self, start: float, end: float) -> list[tuple[float, str, float, float, float]]:
        return self._database.execute(
            "SELECT * FROM track WHERE time >= ? AND time < ? ORDER BY rowid", (start, end)
        ).fetchall()

    def days(self) -> list[str]:
        """In local time, the last first."""
        query = "SELECT DISTINCT date(time, 'unixepoch', 'localtime') FROM events ORDER BY 1 DESC"
        return [day for (day,) in self._database.execute(query) if day]

    def incident(self, name: str) -> Event | None:
        query = "SELECT time FROM events WHERE kind = 'incident' AND instr(data, ?) ORDER BY rowid DESC"
        times = [time for (time,) in self._database.execute(query, (json.dumps(name),))]
        found = (one for time in times for one in self.events(time, time + 1e-3))
        return next((one for one in found if one.kind == "incident" and one.data["name"] == name), None)

    def state(self, name: str) -> Any:
        row = self._database.execute("SELECT value FROM state WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else None


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    """While the robot writes, too. After a power cut SQLite first rolls back what was half written."""
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        raise EstimatorError(
            f"{path}: does not exist, or is larger than {_MAX_BYTES >> 30} GB. Give a robot's journal."
        )
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=5)) as database:
            _check(database, path)
            yield Reader(database)
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise EstimatorError(f"{path}: cannot be read ({error}).") from None
