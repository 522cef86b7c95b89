"""The report in a real browser, and the recording that replay writes."""

import json
import math

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.simulation import office
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog
from estimator_nodes.tools.trajectory import Trajectory

from support import OFFICE, OFFICE_DOORS, OFFICE_LINES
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


def time_of(page):
    return float(page.inner_text("#now").split()[0])


def colour_at(page, point):
    read = "p => [...mapView.pen.getImageData(...mapView.pixel(p), 1, 1).data].slice(0, 3)"
    return page.evaluate(read, list(point))


def test_findings_come_first_and_names_stay_text(opened, folder):
    page = opened(folder / "out/report.html", width=390)
    assert page.title() == page.inner_text("h1") == f"Replay of {folder.name}/{NAME} with auto, in {folder.name}/out"
    assert page.inner_text("#findings strong") == "mount"
    assert FRAME in page.inner_text("#findings code") and page.inner_text("#findings code").startswith("ros2 run")
    assert page.locator("#findings").bounding_box()["y"] < page.locator("#map").bounding_box()["y"]
    assert not page.locator("img, b").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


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


def robot_is_in_view(page):
    return page.evaluate(
        "mapView.pixel(mapView.moment.pose).every((u, k) => u > 0 && u < [mapView.width, mapView.height][k])"
    )


@pytest.mark.parametrize("width", [390, 1440])
def test_a_jump_to_the_worst_moment_pauses_and_brings_robot_and_cursor_into_view(opened, folder, width):
    page, summary = opened(folder / "out/report.html", width), json.loads((folder / "out/summary.json").read_text())
    worst = page.locator("#worst button").first
    page.evaluate(
        f"jump({'1e9' if float(worst.inner_text().split()[0]) < 5 else 0}); plots.zoom(50); mapView.pan(5000, 0)"
    )
    page.select_option("#speed", "1")
    page.evaluate("play()")
    worst.press("Enter")
    assert page.inner_text("#play") == "Play" and robot_is_in_view(page)
    page.locator("#cursor").wait_for(state="visible")
    assert float(page.inner_text("#now").partition("error ")[2].split()[0]) == pytest.approx(
        100 * summary["max_error_m"], abs=0.06
    )
    assert page.evaluate("['Width', 'Height'].every((k) => byId('now')[`scroll${k}`] <= byId('now')[`client${k}`])")
    assert all(state in page.inner_text("#legend") for state in ("tracking", "searching", "lost"))


def test_the_keyboard_steps_zooms_pans_and_copies(opened, folder):
    page = opened(folder / "out/report.html", permissions=["clipboard-read"])
    span = "plots.element.layout.xaxis.range.reduce((from, to) => to - from)"
    whole, centre = page.evaluate(span), page.evaluate("mapView.centre")
    for key in ("ArrowRight", "ArrowRight", "+"):
        page.press("#over-time", key)
    assert time_of(page) == 0.2 and page.evaluate(span) == pytest.approx(whole / 2)
    page.press("#over-time", "0")
    page.press("#map", "ArrowRight")
    assert page.evaluate(span) == pytest.approx(whole) and page.evaluate("mapView.centre")[0] > centre[0]
    page.press(".copy", "Enter")
    assert page.inner_text(".copy") == "Copied"
    assert page.evaluate("getSelection().toString()").strip() == page.inner_text("#findings code")


@pytest.mark.parametrize("part", ["#map", "#plots"])
def test_a_finger_scrolls_the_page_from_the_map_and_the_plots(opened, folder, part):
    page = opened(folder / "out/report.html", 390, has_touch=True, is_mobile=True)
    page.locator(part).scroll_into_view_if_needed()
    box, before, session = (
        page.locator(part).bounding_box(),
        page.evaluate("scrollY"),
        page.context.new_cdp_session(page),
    )
    for step, kind in enumerate(["touchStart", *["touchMove"] * 8]):
        finger = {"x": 220, "y": box["y"] + 0.8 * box["height"] - 20 * step}
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    page.wait_for_function(f"() => scrollY > {before + 50}")


def test_after_back_the_controls_agree_with_the_map(opened, folder):
    page = opened(folder / "out/report.html")
    page.locator("#slider").fill("120")
    page.get_by_label("on a wall").uncheck()
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    assert page.evaluate("moments[slider.valueAsNumber] === mapView.moment")
    assert page.get_by_label("on a wall").is_checked() != page.evaluate("mapView.hidden.has('on a wall')")


def test_a_door_has_one_colour_and_unit_and_one_never_seen_is_not_drawn_as_measured(opened, surfaces, tmp_path):
    log, reel, (seen, unseen) = RunLog(), Reel(surfaces, surfaces.grid), load_doors(OFFICE_DOORS)
    doors = [DoorEstimate(unseen, 0.9, 0.5, True), DoorEstimate(seen, math.pi / 2, 0.01, True)]
    result = Localization(0.0, office.START, Pose(), 1e-4 * np.eye(3), State.TRACKING, True)
    log.add_doors(0.0, doors)
    reel.add(result, lambda: points_at(office.START), log.add(result, None), doors=doors)
    (tmp_path / "r.html").write_text(render_report("doors", surfaces.grid, log, reel, {}), encoding="utf-8")
    page = opened(tmp_path / "r.html")
    assert f"{seen.name} 90°" in page.inner_text("#now") and unseen.name not in page.inner_text("#now")
    trace, middle = page.evaluate("plots.element.data.at(-1)"), seen.leaf(math.pi / 2).mean(axis=0).tolist()
    page.evaluate("p => { mapView.centre = p; mapView.zoom(8); }", middle)
    assert trace["y"] == [90] and bytes(colour_at(page, middle)).hex() == trace["marker"]["color"][1:]


@pytest.mark.parametrize("width", [390, 1440])
def test_compare_shows_what_differs_and_where_the_paths_part(opened, folder, tmp_path, width):
    other, summary = tmp_path / "<b>other", json.loads((folder / "out/summary.json").read_text())
    other.mkdir()
    summary["parameters"]["cgr.particles"] = "<img src=x>"
    (other / "summary.json").write_text(json.dumps(summary | {"scan_error_m": 0.29}))
    rows = np.loadtxt(folder / "out/trajectory.tum")
    rows[50:80, 1] += 0.5
    np.savetxt(other / "trajectory.tum", rows)
    compared = run("compare", folder / "out", other, "--out", tmp_path / "c.html")
    [parting] = compared["partings"]
    assert (parting["began"], parting["ended"], parting["max_gap_m"]) == (5.0, 7.9, 0.5)
    page = opened(tmp_path / "c.html", width)
    assert compared["differing_parameters"] == ["cgr.particles"] and "<img src=x>" in page.inner_text("#parameters")
    assert page.inner_text("#figures strong") == str(summary["scan_error_m"]) and not page.locator("img, b").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "inputs" in run_refused("compare", folder / "out", "--out", folder / "out/report.html", "--force")
    assert "that replay wrote" in run_refused("compare", tmp_path, "--out", tmp_path / "d.html")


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
