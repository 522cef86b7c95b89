"""The console in Chromium, against the real nodes of `sim`. The tests share one robot, which each leaves idle."""

import pytest
import yaml

pytest.importorskip("rclpy")
from estimator_nodes.maps.graph_file import load_building

from support import OFFICE, OFFICE_GRAPH
from support.console import Console, simulated

TRAP = "<img src=x onerror=alert(1)>"
MISSIONS = f"""
version: 1
missions:
  parcel: {{steps: [{{ask: "Take it. {TRAP}"}}]}}
  rest: {{steps: [{{wait: 600}}]}}
  errand: {{steps: [{{wait: 1}}]}}
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, graph = tmp_path_factory.mktemp("site"), yaml.safe_load(OFFICE_GRAPH.read_text())
    graph["edges"].append({"from": 11, "to": "cabin", "elevator": "main"})
    graph["vertices"]["cabin"], graph["map"] = [19.4, 6.0], str(OFFICE)
    (folder / "upper.yaml").write_text(yaml.safe_dump(graph | {"floor": "2", "places": {"attic": [9, 6, 0]}}))
    graph |= {"floor": "1", "other_floors": ["upper.yaml"], "places": {"home": [2, 2.5, 0], "door": [3.5, 4, 1.57]}}
    (folder / "graph.yaml").write_text("# by hand\n" + yaml.safe_dump(graph, sort_keys=False))
    (folder / "missions.yaml").write_text(MISSIONS)
    (folder / "robot.yaml").write_text("navigator: {ros__parameters: {use_camera: false}}")
    return folder


@pytest.fixture(scope="module")
def address(site, browser):
    files = ("--graph", site / "graph.yaml", "--missions", site / "missions.yaml", "--params", site / "robot.yaml")
    with simulated("--site", site, "--time-scale", 2, *files) as address:
        yield address
    assert "Traceback" not in (site / "nodes.log").read_text()


@pytest.fixture
def console(browser, address):
    console = Console(browser, address)
    console.until("robot.live?.status && !robot.live.status.fault && robot.missions && site.stored && !app.mustFit")
    yield console
    console.close()


def test_it_is_sent_stopped_resumed_and_cancelled(console):
    page = console.page
    console.until("robot.live.scan.length > 100 && robot.live.status.charge > 0")
    page.select_option("#place", "1/door")
    page.click("#go")
    console.until("robot.route.length && robot.live.status.is_busy")
    console.view("health")
    page.click("#stop")
    console.says("#phase", "Paused")
    console.view("live")
    page.click("#resume")
    console.is_at(3.5, 4)
    console.use("goal", (18, 6))
    console.until("robot.live.status.goal[0] > 17")
    page.click("#cancel")
    console.says("#why", "Cancelled")
    console.use("goal", (4.55, 3))
    console.says("#toasts p", "Refused")
    console.use("goal", (2, 2.5), (3, 2.5))
    console.says("#doing", "Arrived")
    page.select_option("#floor", "2")
    console.until("site.stored.site.places.attic")


def test_by_keyboard_alone_it_is_nudged_stopped_and_sent(console):
    page, (x, y, _) = console.page, console.page.evaluate("robot.live.pose")
    page.focus('[data-drive="1 0"]')
    page.keyboard.down("ArrowUp")
    console.until(f"Math.hypot(robot.live.pose[0] - {x}, robot.live.pose[1] - {y}) > 0.15")
    page.keyboard.up("ArrowUp")
    console.until("robot.live.status.is_paused && robot.live.status.text === 'no goal'")
    page.press("#resume", "Enter")
    page.evaluate("view.centre = [2.5, 2.5]")
    page.press('[data-tool="goal"]', "Enter")
    page.keyboard.press("Enter")
    console.is_at(2.5, 2.5)
    page.keyboard.press("Escape")
    console.says("#phase", "Paused")
    page.press("#resume", "Space")
    console.until("!robot.live.status.is_paused && !robot.live.status.is_busy")
    reached = set()
    for _ in range(40):
        page.keyboard.press("Tab")
        reached.add(page.evaluate("document.activeElement.id"))
    assert {"stop", "map", "place", "go", "pause", "floor"} <= reached


def test_a_lost_connection_ends_a_nudge_shows_as_stale_and_mends_itself(console, browser, address):
    other = Console(browser, address, 390)
    other.until("robot.live")
    console.page.evaluate("nudge.hold('0 1')")
    other.says("#nudge-hint", "Someone else is driving")
    other.page.click("#go")
    other.says("#toasts p", "Someone else")
    console.page.evaluate(
        "() => { window.reload = app.reload; app.reload = () => Promise.reject({}); link.socket.close() }"
    )
    other.until("robot.live.status.text === 'no goal'")
    console.says("#stale", "stale")
    console.page.evaluate("() => { app.reload = window.reload }")
    console.until("byId('stale').hidden && !nudge.held")
    console.page.click("#resume")
    other.until("!robot.live.status.is_paused")
    for view in ("missions", "site", "health", "live"):
        other.view(view)
        assert other.page.evaluate("document.documentElement.scrollWidth") <= 390 and other.page.is_visible("#stop")
    other.close()


def test_missions_are_queued_reordered_answered_and_cancelled(console):
    page = console.page
    console.view("missions")
    for name in ("parcel", "rest", "errand"):
        page.click(f'[name="start {name}"]')
        console.says("#queue li", name)
    page.get_by_label("Do errand earlier").click()
    console.until("robot.missions.queue.map((one) => one.name).join() === 'parcel,errand,rest'")
    console.view("live")
    console.says("#help-text", TRAP)
    page.click("#confirm")
    console.view("missions")
    console.until("robot.missions.queue.length === 1")
    page.get_by_label("Cancel rest").click()
    console.says("#queue", "No mission")
    console.view("health")
    console.says("#figures", "2 done")
    console.says("#diagnostics li", "navigator")


def test_the_site_is_drawn_saved_and_taken_up_and_nobodys_work_is_lost(console, site):
    page, path = console.page, site / "graph.yaml"
    console.view("site")
    console.use("place", (4.55, 3))
    page.fill('[name="Name"]', TRAP)
    page.press('[name="Name"]', "Enter")
    page.click("#save")
    console.says("#saved", "goes by it now")
    console.until("site.base === site.stored.revision")
    console.says("#problems li", TRAP)
    console.point((4.55, 3), (3.5, 3))
    console.use("dock", (0.55, 3.4), (0.1, 3.4))
    for tool, corners in {
        "keepout": [(12, 3), (13, 3), (13, 4)],
        "slow": [(10, 5.3), (12, 5.3), (12, 6.7)],
        "corridor": [(2, 2.5), (1.3, 3.4)],
    }.items():
        page.click(f'button[data-tool="{tool}"]')
        for corner in corners:
            console.point(corner)
        page.click("#finish")
    page.click('#items button:text-is("door")')
    page.click('[name="delete"]')
    console.until("!site.draft.places.door")
    page.click("#undo")
    page.reload()
    console.says("#saved", "unsaved")
    page.click("#save")
    console.says("#saved", "goes by it now")
    graph = load_building(path)["1"]
    assert graph.places[TRAP][:2] == pytest.approx((3.5, 3), abs=0.05) and "door" in graph.places
    assert [zone.speed for zone in graph.zones] == [0, 0.25] and "dock 1" in (site / "docks.yaml").read_text()
    assert graph.vertices[graph.edges[-1].end] == pytest.approx((1.3, 3.4), abs=0.05)
    assert sorted((site / "graph.yaml.previous").iterdir())[0].read_text().startswith("# by hand")

    console.use("place", (3, 3.6))
    path.write_text(theirs := path.read_text() + "# someone else's\n")
    page.click("#save")
    console.says("#saved", "Not saved")
    assert path.read_text() == theirs
    console.view("live")
    page.select_option("#place", f"1/{TRAP}")
    page.click("#go")
    console.is_at(3.5, 3)
    page.click("#dock")
    console.says("#doing", "Charging")


def test_it_copes_with_mischief_takes_a_pose_and_replays_an_incident(console):
    page = console.page
    console.use("carry", (9, 6), (10, 6))
    console.until("robot.live.localization !== 'tracking' || robot.live.pose[0] > 8")
    console.use("pose", (9, 6), (10, 6))
    console.is_at(9, 6)
    console.use("obstacle", (10.5, 5.5))
    console.until("pairs(robot.live.scan).some(([x, y]) => Math.hypot(x - 1030, y - 550) < 15)")
    console.use("person", (13, 6.3))
    console.until("robot.live.status.people.length")
    page.click("#clear")
    console.view("health")
    console.until("(byId('refresh').click(), document.querySelector('#events a'))")
    with console.context.expect_page() as opened:
        page.evaluate("document.querySelector('#events a').click()")
    opened.value.wait_for_selector("body[data-ready]")
