"""The report of an hour at 40 Hz: its size, and how long Chromium takes to open it."""

from __future__ import annotations

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

from playwright.sync_api import sync_playwright
from table import print_table

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.simulation.places import make_place
from estimator_nodes.tools.report.page import render_report
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog

RATE, SECONDS = 40, 3600


def page_of_an_hour() -> str:
    """One drive between racks is localized, and its results are then repeated."""
    place = make_place("racks", 0, rate=RATE, beams=1081, reach=20.0)
    localizer = make_localizer(place.grid, place.steps[0][0], {})
    lap = [(truth, result, placed) for truth, placed in place.steps if (result := localizer.observe(placed))]
    log, reel = RunLog(), Reel(localizer.surfaces, place.grid)
    for k in range(RATE * SECONDS):
        truth, result, placed = lap[k % len(lap)]
        result = result._replace(stamp=k / RATE)
        reel.add(result, partial(localizer.points, placed), log.add(result, truth))
    return render_report("An hour", place.grid, log, reel, log.summary())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path, times = Path(folder, "report.html"), []
        path.write_text(page_of_an_hour(), encoding="utf-8")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(3):
            page, began = browser.new_context(offline=True).new_page(), time.perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            times.append(time.perf_counter() - began)
        row = [f"{path.stat().st_size / 1e6:.1f} MB", f"{sorted(times)[1]:.1f} s"]
        print_table("An hour at 40 Hz", ["size", "open and drawn after, median of 3"], [row])
