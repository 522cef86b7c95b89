"""`sim` as a real process, and its page in Chromium."""

import subprocess
import sys
from contextlib import contextmanager

PATIENCE = 60_000  # ms; only a failing test waits this long


@contextmanager
def simulated(*words):
    """The page's address."""
    command = [sys.executable, "-m", "estimator_nodes.tools.cli", "sim", "--port", "0", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert address
            yield address
        finally:
            process.terminate()


class Console:
    def __init__(self, browser, address, width=1440):
        self.context = browser.new_context(viewport={"width": width, "height": 900})
        self.context.set_default_timeout(PATIENCE)
        self.page, self.problems = self.context.new_page(), []
        self.context.on("weberror", lambda error: self.problems.append(error.error))
        self.context.on("request", lambda one: one.url.startswith((address, "data:")) or self.problems.append(one))
        self.page.on("dialog", self.problems.append)
        self.page.goto(address)

    def close(self):
        self.context.close()
        assert not self.problems

    def until(self, condition):
        self.page.wait_for_function(f"() => {condition}", polling=50)

    def says(self, selector, text):
        self.page.locator(selector, has_text=text).first.wait_for()

    def view(self, name):
        self.page.click(f'nav a[href="#{name}"]')
        self.until(f"app.view === '{name}'")

    def point(self, *places):
        """A click at one place on the map, or a drag between two."""
        box, mouse = self.page.locator("#map").bounding_box(), self.page.mouse
        for number, place in enumerate(places):
            u, v = self.page.evaluate("place => view.pixel(place)", list(place))
            mouse.move(box["x"] + u, box["y"] + v, steps=1 + 3 * number)
            if not number:
                mouse.down()
        mouse.up()

    def use(self, tool, *places):
        self.page.click(f'button[data-tool="{tool}"]')
        self.point(*places)

    def is_at(self, x, y, within=0.15):
        self.until(f"Math.hypot(robot.live.pose[0] - {x}, robot.live.pose[1] - {y}) < {within}")
