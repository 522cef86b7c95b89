// What the console draws on the map, and how a click or a drag reaches the chosen tool.
"use strict";

const COLOURS = { robot: "#0b63ce", scan: "#e0442b", route: "#12a06a", people: "#c026a8", doors: "#8c510a", places: "#334155", corridors: "#7aa7e0", zones: "#d9480f" };

// The tool in hand. Each has a `hint`, and `use`, which gets a place and, if the tool `aims` and was dragged, a heading.
const tools = {
  all: {}, name: null,

  choose(name) {
    this.all[this.name]?.end?.();
    this.name = name;
    if (name) document.body.dataset.tool = name;
    else delete document.body.dataset.tool;
    for (const button of document.querySelectorAll("button[data-tool]")) button.ariaPressed = button.dataset.tool === name;
    byId("map-hint").hidden = !name;
    say("map-hint", this.all[name]?.hint ?? "");
    view.draw();
  },

  use(place, yaw) {
    const tool = this.all[this.name];
    if (!tool.goesOn) this.choose(null);
    tool.use(place.map((value) => Math.round(100 * value) / 100), yaw);
  },
};

class ConsoleMap extends MapCanvas {
  colours() {
    return COLOURS;
  }

  bounds() {
    return this.content.map.corners;
  }

  frame(points) {
    super.frame(points, 2);
  }

  clicked(pixel) {
    if (tools.name) tools.use(this.place(pixel));
    else if (app.view === "site") site.select(site.at(pixel)?.item ?? null);
  }

  grabbed(pixel) {
    if (!tools.name) return app.view === "site" ? site.grab(pixel) : null;
    const start = this.place(pixel), heading = (end) => Math.atan2(pixel[1] - end[1], end[0] - pixel[0]);
    return tools.all[tools.name].aims && {
      move: (end) => this.aim([...start, heading(end)]),
      drop: (end) => {
        this.aim(null);
        tools.use(start, Math.round(1000 * heading(end)) / 1000);
      },
    };
  }

  aim(pose) {
    this.aimed = pose;
    this.draw();
  }

  // Frames come faster than a hidden or slow page can draw.
  redraw() {
    this.isDue ||= requestAnimationFrame(() => {
      this.isDue = 0;
      if (this.canvas.clientWidth) this.draw();
    });
  }

  drawLayers() {
    if (!app.about) return;
    const isEditing = app.view === "site", drawn = isEditing ? site.draft : site.stored?.site, { pen } = this;
    if (drawn) this.drawSite(drawn, isEditing);
    if (robot.live?.ages.pose < 1e6 && app.floor === app.robotsFloor) this.drawRobot(robot.live, isEditing);
    if (isEditing) site.drawEditing(this);
    pen.fillStyle = pen.strokeStyle = COLOURS.robot;
    if (this.aimed) this.arrow(this.aimed, 16);
    if (!this.canvas.matches(":focus-visible")) return;
    pen.fillRect(this.width / 2 - 10, this.height / 2 - 1, 20, 2);
    pen.fillRect(this.width / 2 - 1, this.height / 2 - 10, 2, 20);
  }

  drawSite({ places, vertices, edges, zones, docks }, isEditing) {
    const { pen } = this;
    this.layer("corridors", () => {
      pen.lineCap = "round";
      const ends = ({ from, to }) => [vertices[from], vertices[to]];
      pen.save();
      Object.assign(pen, { globalCompositeOperation: "darken", strokeStyle: "#e4eefa" }); // so that overlaps do not add up
      for (const edge of isEditing ? edges : []) {
        this.trace([ends(edge)]);
        pen.lineWidth = (edge.width ?? site.stored.width) * this.scale;
        pen.stroke();
      }
      pen.restore();
      this.trace(edges.map(ends));
      Object.assign(pen, { globalAlpha: isEditing ? 1 : 0.45, lineWidth: 1.5 });
      pen.stroke();
      if (isEditing) this.dots(Object.values(vertices), 7);
    });
    this.layer("zones", () => Object.entries(zones).forEach(([name, { corners, speed }]) => {
      pen.fillStyle = pen.strokeStyle = speed ? "#b7791f" : COLOURS.zones;
      this.shape(corners, 0.2);
      this.label(speed ? `${name}, ${speed} m/s` : name, middleOf(corners), 4);
    }));
    this.layer("places", () => [[places, ""], [docks, "Dock: "]].forEach(([poses, prefix]) => Object.entries(poses).forEach(([name, pose]) => {
      pen.fillStyle = prefix ? COLOURS.route : COLOURS.places;
      this.arrow(pose, 8);
      this.label(prefix + name, pose, prefix ? -13 : 22);
    })));
  }

  drawRobot({ pose, covariance, scan, doors, status }, isEditing) {
    const { pen } = this, outline = (at) => app.about.outline.map((corner) => placed(at, corner));
    if (!isEditing) {
      this.layer("route", () => {
        this.trace([status?.is_busy ? robot.route : []]);
        Object.assign(pen, { lineWidth: 3, lineJoin: "round" });
        pen.stroke();
        if (!status?.goal.length) return;
        this.shape(outline(status.goal), 0.15);
        this.arrow(status.goal, 9);
      });
      this.layer("doors", () => doors.forEach(({ leaf, is_seen }) => {
        pen.setLineDash(is_seen ? [] : [3, 3]);
        this.shape(leaf, is_seen ? 1 : 0);
      }));
      this.layer("scan", () => this.dots(pairs(scan).map(([x, y]) => [x / 100, y / 100]), 3));
      this.layer("people", () => pairs(pairs(status?.people ?? [])).forEach(([[x, y], [vx, vy]]) => {
        this.trace([[[x, y], [x + vx, y + vy]]]);
        pen.stroke();
        this.ring([x, y], Math.max(0.2 * this.scale, 4));
        pen.fill();
      }));
    }
    this.layer("robot", () => {
      if (robot.live.localization !== "tracking") pen.fillStyle = pen.strokeStyle = "#b7791f";
      this.shape(outline(pose), 0.25);
      this.arrow(pose, Math.max(0.17 * this.scale, 9));
      pen.strokeStyle = pen.fillStyle;
      this.ellipse(pose, covariance);
    });
  }

  shape(corners, opacity) {
    const { pen } = this;
    this.trace([[...corners, corners[0]]]);
    Object.assign(pen, { globalAlpha: opacity, lineWidth: 1.5 });
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  }

  ring(place, pixels) {
    this.pen.beginPath();
    this.pen.arc(...this.pixel(place), pixels, 0, 2 * Math.PI);
  }

  label(text, place, below) {
    const { pen } = this, [u, v] = this.pixel(place);
    pen.save();
    Object.assign(pen, { textAlign: "center", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round", font: "600 12px system-ui, sans-serif" });
    const half = pen.measureText(text).width / 2 + 2, middle = u < 0 || u > this.width ? u : Math.min(Math.max(u, half), this.width - half);
    pen.strokeText(text, middle, v + below);
    pen.fillText(text, middle, v + below);
    pen.restore();
  }
}

function middleOf(points) {
  return [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis] / points.length, 0));
}
