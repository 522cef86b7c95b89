// Ties the views together: which one shows, which floor, and whether the picture is fresh.
"use strict";

const warn = (error) => toast(error.message);
const app = {
  view: "live", about: null, floor: "", robotsFloor: "", shownMap: "",

  async connect() {
    try {
      await this.reload();
      byId("login").hidden = true;
      link.open((parts) => this.onNews(parts), () => {
        nudge.release();
        setTimeout(() => this.connect(), 500);
      });
    } catch (error) {
      byId("login").hidden = error.status !== 401;
      if (error.status !== 401) setTimeout(() => this.connect(), 1000);
    }
  },

  async reload() {
    const { floors } = (this.about = await request("api/about")), chosen = byId("place").value, names = floors.map(([name]) => name);
    if (names.length && !names.includes(this.floor)) this.floor = this.robotsFloor = names[0];
    byId("floor").hidden = names.length < 2;
    byId("floor").replaceChildren(...names.map((name) => new Option(`Floor ${name}`, name, false, name === this.floor)));
    const places = floors.flatMap(([floor, own]) => own.map((name) => (floors.length > 1 ? `${floor}/${name}` : name)));
    byId("place").replaceChildren(...(places.length ? places.map((name) => new Option(name, name, false, name === chosen)) : [new Option("No place is named yet", "")]));
    showMissions();
    await site.load().catch(warn);
    if (this.view === "site") site.check().catch(warn);
  },

  async showMap() {
    const query = this.floor === this.robotsFloor ? {} : { floor: this.floor }, wanted = (this.shownMap = `${new URLSearchParams({ ...query, at: robot.maps })}`);
    const map = await request("api/map", query), isElsewhere = String(map.corners) !== String(view.content.map.corners);
    if (wanted !== this.shownMap) return;
    view.setMap({ ...map, picture: `api/picture?${wanted}` });
    this.mustFit ||= isElsewhere;
    this.fitIfDue();
  },

  fitIfDue() {
    if (!this.mustFit || !view.canvas.clientWidth) return;
    this.mustFit = false;
    view.fit();
  },

  showFloor(floor) {
    tools.choose(null);
    byId("floor").value = this.floor = floor;
    Promise.all([this.showMap(), site.load()]).catch(warn);
  },

  onNews(parts) {
    const has = (name) => parts.includes(name), floor = robot.live?.status?.floor ?? this.robotsFloor;
    if (floor !== this.robotsFloor && this.about.floors.some(([name]) => name === floor)) {
      const follows = this.floor === this.robotsFloor && this.view !== "site";
      this.robotsFloor = floor;
      this.showFloor(follows ? floor : this.floor);
    }
    if (robot.frame === 1) {
      for (const button of document.querySelectorAll(".acts")) button.disabled = robot.role !== "drive";
      site.show();
    }
    if (has("maps")) this.showMap().catch(warn);
    if (has("saves") && robot.frame > 1) this.reload().catch(warn);
    if (has("missions") || robot.frame === 1) showMissions();
    if (has("health")) showHealth();
    if (has("notice") && robot.sent - robot.notice.at < 3) toast(`${robot.notice.kind === "help_request" ? "The robot says" : "Refused"}: ${robot.notice.text}`);
    byId("simulator").hidden = !robot.is_simulated;
    if (robot.live) showLive();
    this.showFreshness();
    view.redraw();
  },

  showFreshness() {
    const { age } = link, poseAge = robot.live?.ages.pose;
    const text = !byId("login").hidden ? "" : !link.isOpen ? "No connection to the robot. This picture is stale. Trying again …"
      : age === Infinity ? "Connecting …" : age > STALE_AFTER ? `This picture is stale: ${age.toFixed(0)} s old.`
      : poseAge >= 1e6 ? "Waiting for the robot's first pose …" : poseAge > 2 * STALE_AFTER ? `This picture is stale: the robot's pose is ${poseAge.toFixed(0)} s old.` : "";
    say("stale", text);
    byId("stale").hidden = !text;
    document.body.classList.toggle("stale", Boolean(text));
  },

  showView() {
    const links = [...document.querySelectorAll("nav a")], current = links.find((one) => one.hash === location.hash) ?? links[0];
    document.body.dataset.view = this.view = current.hash.slice(1);
    for (const one of links) one.ariaCurrent = one === current ? "page" : null;
    for (const part of document.querySelectorAll("[data-views]")) part.hidden = !part.dataset.views.includes(this.view);
    tools.choose(null);
    this.fitIfDue();
    if (!this.about) return;
    showHealth();
    (this.view === "health" ? showJournal() : this.view === "live" ? Promise.resolve() : this.reload()).catch(warn);
  },
};

const view = new ConsoleMap(byId("map"), { map: { corners: [[0, 0], [10, 10]] } });
view.fillLegend(byId("legend"));
onKeys(view.canvas, { Enter: () => view.clicked([view.width / 2, view.height / 2]) });
view.canvas.onfocus = view.canvas.onblur = () => view.redraw();
for (const button of document.querySelectorAll("button[data-tool]")) {
  button.onclick = ({ detail }) => {
    tools.choose(tools.name === button.dataset.tool ? null : button.dataset.tool);
    if (!detail && tools.name) view.canvas.focus(); // by keyboard
  };
}
byId("zoom-in").onclick = () => view.zoom(1.6);
byId("zoom-out").onclick = () => view.zoom(1 / 1.6);
byId("fit").onclick = () => ((byId("follow").ariaPressed = false), view.fit());
byId("follow").onclick = ({ target }) => (target.ariaPressed = target.ariaPressed !== "true");
byId("floor").onchange = ({ target }) => app.showFloor(target.value);
byId("day").onchange = byId("refresh").onclick = () => showJournal(byId("day").value).catch(warn);
byId("login").onsubmit = (event) => {
  event.preventDefault();
  request("login", {}, byId("token").value || " ").then(() => app.connect(), warn);
};
wireLive();
wireSite();
addEventListener("hashchange", () => app.showView());
setInterval(() => (link.dropIfSilent(), app.showFreshness()), 250);
app.showView();
app.connect().then(() => app.view === "health" && app.about && showJournal().catch(warn));
