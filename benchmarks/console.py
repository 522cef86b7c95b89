"""How far the console's picture is behind, and what its node takes: `console.py MAP`. It needs Chromium.

A picture's age runs from when the node made it until a page has drawn it, just before the next one comes.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from table import print_table

CLIENTS, SECONDS = 5, 20.0
RECORD = """() => {
  const draw = view.draw.bind(view);
  window.ages = [];
  let shown = robot.live.at;
  view.draw = () => (draw(), ages.push(performance.now() / 1000 - link.lag - shown), (shown = robot.live.at));
}"""


def cpu_seconds(parent: int) -> float:
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    pid = next(one for one in children if b"nodes.console\0" in Path(f"/proc/{one}/cmdline").read_bytes())
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf(
        "SC_CLK_TCK"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as site, sync_playwright() as playwright:
        command = ["estimator-nodes", "sim", "--port", "0", "--site", site, "--map", sys.argv[1]]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        try:
            address = process.stdout.readline().strip()
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            pages = [browser.new_page(viewport={"width": 1440, "height": 900}) for _ in range(CLIENTS)]
            for page in pages:
                page.goto(address)
                page.wait_for_function("() => byId('doing').textContent === 'Ready' && app.shownMap", timeout=180_000)
            time.sleep(5)
            for page in pages:
                page.evaluate(RECORD)
            before = cpu_seconds(process.pid)
            time.sleep(SECONDS)
            share = (cpu_seconds(process.pid) - before) / SECONDS
            ages = 1000 * np.concatenate([page.evaluate("ages") for page in pages])
        finally:
            process.terminate()
            process.wait()
    row = [len(ages), *(f"{age:.0f} ms" for age in np.percentile(ages, (50, 99))), f"{100 * share:.0f} %"]
    print_table(f"{CLIENTS} pages", ["pictures", "age, median", "99th percentile", "of a core"], [row])
