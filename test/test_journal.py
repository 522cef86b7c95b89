"""The journal, the flight recorder, the synopsis, and mail."""

import email
import socket
import sqlite3
import time
from contextlib import closing

import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions.chronicle import Chronicle
from estimator_nodes.missions.flight_recorder import FlightRecorder, Message
from estimator_nodes.missions.journal import Journal, reading
from estimator_nodes.monitoring.mail import send_mail
from estimator_nodes.monitoring.settings import EmailParameters
from estimator_nodes.navigation.orders import Status

from support import OFFICE
from support.command import run, run_refused

NOON = time.mktime((2024, 3, 4, 12, 0, 0, 0, 0, -1))
TRAP = "<script>alert(1)</script>'); DROP TABLE events; --"


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        journal.time = NOON
        yield journal


@pytest.fixture
def post():
    """A mail server on this machine. It refuses `gone` for good, and `busy` once."""
    controller = pytest.importorskip("aiosmtpd.controller")

    class Box:
        def __init__(self):
            self.mails, self.was_busy = [], False

        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address.startswith("gone"):
                return "550 no such user"
            if address.startswith("busy") and not self.was_busy:
                self.was_busy = True
                return "451 later"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            self.mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content)))
            return "250 OK"

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (server := controller.Controller(box := Box(), "127.0.0.1", port)).start()
    yield port, box.mails
    server.stop()


def events(journal):
    journal.commit()
    with reading(journal.path) as reader:
        return reader.events(0, 1e10)


def test_stops_losses_and_failures_are_noted_once_and_some_are_incidents(journal):
    chronicle, driving = Chronicle(journal), Status("a", localization="tracking", is_busy=True, pose=(1, 2, 3))
    stopped, failed = driving._replace(fault="emergency_stop"), driving._replace(endings=1, ending="failed: why")
    statuses = [driving, stopped, stopped, driving._replace(localization="lost"), driving, failed, failed]
    assert [bool(chronicle.observe(status)) for status in statuses] == [0, 1, 0, 1, 0, 1, 0]
    assert [one.kind for one in events(journal)] == ["start", "stop", "lost", "relocalized", "goal failed"]
    assert {(one.time, one.x, one.y, one.yaw) for one in events(journal)} == {(NOON, 1, 2, 3)}


def test_a_full_disk_is_reported_and_loses_nothing_once_there_is_room(journal):
    journal._database.execute("PRAGMA max_page_count = 7")
    for _ in range(50):
        journal.add("alert", "x" * 2000)
    assert not events(journal) and "full" in journal.problem
    journal._database.execute("PRAGMA max_page_count = 1000")
    assert len(events(journal)) == 50 and not journal.problem


def test_another_robots_journal_a_later_version_and_a_foreign_file_are_refused_untouched(journal, tmp_path):
    with pytest.raises(EstimatorError, match="in use"):
        Journal(journal.path)
    (later := tmp_path / "later.sqlite").write_bytes(journal.path.read_bytes())
    with closing(sqlite3.connect(later)) as database:
        database.execute("PRAGMA user_version = 2")
    (notes := tmp_path / "notes.txt").write_text("mine" * 100)
    for path, cause in ((later, "version 2"), (notes, "is no journal")):
        before = path.read_bytes()
        with pytest.raises(EstimatorError, match=cause):
            Journal(path)
        assert cause in run_refused("synopsis", path, "--out", tmp_path / "d.html") and path.read_bytes() == before


def test_the_synopsis_adds_one_day_up_keeps_text_as_text_and_is_mailed(journal, tmp_path, post):
    journal.store("maps", {"": str(OFFICE)})
    for journal.time in (NOON - 86400, NOON, NOON + 60):
        journal.add("task", TRAP, outcome="done")
        journal.add("place", TRAP)
        journal.add("lost", TRAP)
        journal.add_track(1.5)
    journal.commit()
    mail = f"{{to: [keeper@example.org], host: 127.0.0.1, port: {post[0]}}}"
    (params := tmp_path / "p.yaml").write_text(f"navigator: {{ros__parameters: {{email: {mail}}}}}")
    figures = run("synopsis", journal.path, "--out", page := tmp_path / "day.html", "--mail", "--params", params)
    assert (figures["day"], figures["tasks"]["done"], figures["metres"]) == ("2024-03-04", 2, 3.0)
    assert (figures["places"], figures["errors"]) == ({TRAP: 2}, {"lost": 2})
    assert "<script" not in page.read_text() and "&lt;script" in page.read_text()
    assert post[1][0][1].get_payload(1).get_filename() == "synopsis.html"
    assert "--force" in run_refused("synopsis", journal.path, "--out", page)
    assert run("synopsis", journal.path, "--out", page, "--force", "--day", "2024-03-03")["tasks"]["done"] == 1


def test_mail_is_tried_again_for_those_who_lack_it_and_a_refused_recipient_is_named(post):
    to = tuple(f"{name}@example.org" for name in ("keeper", "busy", "gone"))
    with pytest.raises(EstimatorError, match=r"refused the mail for gone@example.org \(550 no such user\)\."):
        send_mail("a\nBcc: b", "text", EmailParameters(to, host="127.0.0.1", port=post[0]), pauses=(0, 0))
    (first_to, first), (second_to, second) = post[1]
    assert (first_to, second_to) == ([to[0]], [to[1]]) and first["Message-ID"] == second["Message-ID"] is not None
    assert first["Bcc"] is None


def test_the_recorder_keeps_the_last_minute_and_what_is_latched_within_its_room(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    recorder = FlightRecorder(tmp_path, 0.3)
    (tmp_path / "mine.txt").write_text("kept")
    recorder.add(Message(0.0, "/state", "std_msgs/msg/String", b"old"), latched=1)
    for second in range(1, 200):
        recorder.add(Message(float(second), "/text", "std_msgs/msg/String", bytes(1000)))
    names = [recorder.save(recorder.snapshot(), NOON + minute * 60) for minute in range(6)]
    kept = sorted(one.name for one in tmp_path.iterdir())
    assert kept == [*names[1 - len(kept) :], "mine.txt"] and len(kept) > 2
    assert sum(one.stat().st_size for one in tmp_path.rglob("*.*")) < 0.3e6
    with rosbag2.Reader(tmp_path / names[-1]) as bag:
        heard = [(connection.topic, stamp // 10**9) for connection, stamp, _ in bag.messages()]
    assert sorted(heard) == [("/state", 139), *(("/text", second) for second in range(139, 200))]
    with pytest.raises(EstimatorError, match="incident_megabytes"):
        FlightRecorder(tmp_path, 0.01).save(recorder.snapshot(), NOON)
    with pytest.raises(EstimatorError, match="was not recorded in"):
        FlightRecorder(tmp_path / "mine.txt" / "below", 1).save(recorder.snapshot(), NOON)
