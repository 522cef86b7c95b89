"""The report in a real browser, and the recording that replay writes."""

import json
import math
import shutil

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.tools.report.reel import NEW, THROUGH, WALL, Reel
from estimator_nodes.tools.run_log import RunLog
from estimator_nodes.tools.trajectory import Trajectory

from support import OFFICE, OFFICE_LINES
from support.command import run, run_refused
from support.drives import points_at

pytest.importorskip("rosbags")
pytest.importorskip("plotly")
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.report.page import render_report

from support.bags import write_drive, write_truth

NAME = "<img src=x onerror=\"document.title='ran'\"><script>$title"
FRAME = "</script><b>laser"
START = ["--initial-pose", *office.START]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, steps = tmp_path_factory.mktemp("report"), OddRobot(Pose(0.25, 0, 0.06)).drive(5)
    bag = write_drive(folder / NAME, steps, frames=("odom", "base_footprint", FRAME))
    truth = write_truth(folder / "truth.tum", steps)
    run("replay", bag, "--map", OFFICE, "--out", folder / "out", "--truth", truth, *START, "--out-bag")
    return folder


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def opened(browser):
    context, problems = browser.new_context(offline=True), []

    def open_page(path, width=1300):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 1200})
        page.on("pageerror", problems.append)
        page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        page.on(
            "request", lambda request: None if request.url.startswith(("file:", "data:")) else problems.append(request)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=90_000)
        return page

    yield open_page
    context.close()
    assert not problems


def time_of(page):
    return float(page.inner_text("#now").split()[0])


def colour_at(page, point):
    read = "p => [...mapView.pen.getImageData(...mapView.pixel(p), 1, 1).data].slice(0, 3)"
    return page.evaluate(read, list(point))


def test_findings_come_first_and_names_stay_text(opened, folder):
    page = opened(folder / "out/report.html", width=380)
    assert page.title() == page.inner_text("h1") == f"Replay of {NAME}"
    assert page.inner_text("#findings strong") == "mount"
    assert FRAME in page.inner_text("#findings code") and page.inner_text("#findings code").startswith("ros2 run")
    assert page.locator("#findings").bounding_box()["y"] < page.locator("#map").bounding_box()["y"]
    assert not page.locator("img, b").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_slider_map_and_plots_show_one_moment(opened, folder):
    page, poses = opened(folder / "out/report.html"), Trajectory.load(folder / "out/trajectory.tum")
    page.locator("#slider").fill("120")
    assert time_of(page) == 12.0
    pose = Pose(*poses.poses[120])
    assert colour_at(page, pose[:2]) == [0x00, 0x72, 0xB2]

    plots, end = page.locator("#plots .nsewdrag").nth(1).bounding_box(), poses.stamps[-1] - poses.stamps[0]
    page.mouse.click(plots["x"] + 0.75 * plots["width"], plots["y"] + 5)
    assert time_of(page) == pytest.approx(0.75 * end, abs=0.2)
    assert page.locator("#cursor").bounding_box()["x"] == pytest.approx(plots["x"] + 0.75 * plots["width"], abs=3)

    frame, (u, v) = (
        page.locator("#map").bounding_box(),
        page.evaluate("p => mapView.pixel(p)", poses.poses[20][:2].tolist()),
    )
    page.mouse.click(frame["x"] + u, frame["y"] + v)
    assert time_of(page) == pytest.approx(2.0, abs=0.2)

    page.click("#play")
    page.get_by_role("button", name="Play", exact=True).wait_for()
    assert time_of(page) == pytest.approx(end, abs=0.1)


def test_the_map_pans_and_zooms_about_the_pointer_and_layers_can_be_hidden(opened, folder):
    page = opened(folder / "out/report.html")
    frame, place = page.locator("#map").bounding_box(), "mapView.pixel([6, 4])"
    (u, v), scale = page.evaluate(place), page.evaluate("mapView.scale")
    page.mouse.move(frame["x"] + u, frame["y"] + v)
    page.mouse.wheel(0, -400)
    page.wait_for_function(f"() => mapView.scale > {1.5 * scale}")
    assert page.evaluate(place) == pytest.approx([u, v], abs=2)
    page.mouse.down()
    page.mouse.move(frame["x"] + u + 50, frame["y"] + v + 20, steps=2)
    page.mouse.up()
    assert page.evaluate(place) == pytest.approx([u + 50, v + 20], abs=3)
    assert time_of(page) == 0

    page.click("#fit")
    first = "placed(moments[0].pose, [...unpack(moments[0].points, Int16Array).slice(0, 2)].map((cm) => cm / 100))"
    assert colour_at(page, page.evaluate(first)) == [0x00, 0x9E, 0x73]
    page.get_by_label("on a wall").uncheck()
    assert colour_at(page, page.evaluate(first)) != [0x00, 0x9E, 0x73]


def test_one_scan_on_a_vector_map_makes_a_page_too(opened, folder, tmp_path):
    run("replay", folder / NAME, "--map", OFFICE_LINES, "--out", tmp_path, "--duration", 0.05)
    assert time_of(opened(tmp_path / "report.html")) == 0


def result_at(stamp, state=State.TRACKING, pose=office.START):
    return Localization(stamp, pose, Pose(), 1e-4 * np.eye(3), state, True)


def test_readings_are_explained_by_where_they_end(surfaces):
    points, reel = points_at(office.START), Reel(surfaces, surfaces.grid)
    ahead = points.rows[len(points) // 2]
    reel.add(result_at(0), lambda: Points(np.array([ahead, ahead / 2, ahead + (1.0, 0, 0, 0)])))
    assert reel.moments[0].labels.tolist() == [WALL, NEW, THROUGH]


def test_an_hour_at_40_hz_is_under_20_mb_and_keeps_a_moment_of_doubt(surfaces):
    log, reel, points = RunLog(), Reel(surfaces, surfaces.grid), points_at(office.START)
    for k in range(127_999):  # no run fills the samples more
        result = result_at(k / 40, State.LOST if k == 77_777 else State.TRACKING, Pose(2 + math.sin(k), 2.5, 0))
        if not k % 16:
            log.add(result, office.START)
        reel.add(result, lambda: points, lambda: [(office.START, 0.001)] * 8)
    page = render_report("an hour", surfaces.grid, log, reel, {})
    content = json.loads(page.partition('type="application/json">')[2].partition("</script>")[0])
    assert [one["t"] for one in content["moments"] if one["state"] == "lost"] == [77_777 / 40]
    assert len(content["moments"]) > 3900 and len(page.encode()) < 16e6  # the rest is room for a large map


def test_the_written_recording_holds_the_result_and_can_be_replayed(folder, tmp_path):
    poses = Trajectory.load(folder / "out/trajectory.tum")
    with Bag(folder / "out/replay.mcap") as bag:
        assert set(bag.types) == {"/map", "/tf", "/scan", "/amcl_pose", "/localization_state"}
        grid = next(bag.messages(["/map"]))[1]
        written = [message.pose.pose.position for _, message in bag.messages(["/amcl_pose"])]
    assert np.array_equal(grid.data.reshape(grid.info.height, -1), office.grid().cells)
    assert np.array([(one.x, one.y) for one in written]) == pytest.approx(poses.poses[:, :2], abs=1e-5)

    words = [
        "replay",
        folder / "out/replay.mcap",
        "--map",
        OFFICE,
        "--no-report",
        *START,
        "--out-bag",
        tmp_path / "bag",
    ]
    assert run(*words, "--out", tmp_path / "a", "--truth", folder / "out/trajectory.tum")["rmse_m"] < 0.01
    assert {path.name for path in (tmp_path / "bag").iterdir()} == {"metadata.yaml", "bag.mcap"}
    assert "--force" in run_refused(*words, "--out", tmp_path / "b")
    assert not (tmp_path / "b").exists()


def test_the_recording_that_is_read_is_never_written_to(folder, tmp_path):
    bag = folder / NAME
    for target in (bag, bag / f"{NAME}.mcap"):
        words = ["--map", OFFICE, "--out", tmp_path, "--force", "--out-bag", target]
        assert "recording itself" in run_refused("replay", bag, *words)
