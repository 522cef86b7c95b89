// A replay on the map. It is drawn anew for every moment that plays.
"use strict";

const STATE_COLOURS = { tracking: "#0072b2", searching: "#e69f00", lost: "#cc00aa" };
const DOOR_COLOURS = ["#8c510a", "#00696b", "#6a3d9a", "#4d7000"];
const READINGS = ["on a wall", "new thing", "through a wall", "in unmapped space"]; // by their labels
const LAYERS = {
  "on a wall": "#009e73", "new thing": "#e69f00", "through a wall": "#e0201b", "in unmapped space": "#8a8f98",
  "path": "#0072b2", "reference": "#b5a642", "95 % ellipse": "#0072b2", "other hypotheses": "#cc00aa", "doors": DOOR_COLOURS[0],
  "come since mapping": "#9b7fe8", "gone since mapping": "#56c8e9",
};

function unpack(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function doorColour(doors, name) {
  return DOOR_COLOURS[doors.findIndex((door) => door.name === name) % DOOR_COLOURS.length];
}

function doorValue({ unit }, value) {
  return unit === "m" ? `${value.toFixed(2)} m` : `${value.toFixed(0)}°`;
}

class MapView extends MapCanvas {
  // `goTo` is called with the time of a place on the path that was clicked.
  constructor(canvas, content, goTo) {
    super(canvas, content);
    Object.assign(this, { goTo, moment: content.moments[0] });
  }

  bounds() {
    return [...this.content.path.xy, ...this.content.changes.come];
  }

  clicked([u, v]) {
    const gaps = this.content.path.xy.map((point) => this.pixel(point)).map(([a, b]) => Math.hypot(u - a, v - b));
    const least = Math.min(...gaps);
    if (least < 12) this.goTo(this.content.path.t[gaps.indexOf(least)]);
  }

  // The layers that have something to show in this run.
  colours() {
    const { moments, changes, doors, reference } = this.content;
    const has = {
      "reference": reference.length, "doors": doors.length, "other hypotheses": moments.some((one) => one.alternatives.length),
      "come since mapping": changes.come.length, "gone since mapping": changes.gone.length,
    };
    return Object.fromEntries(Object.entries(LAYERS).filter(([name]) => has[name] ?? true));
  }

  show(moment, follow) {
    this.moment = moment;
    if (follow) this.centre = moment.pose.slice(0, 2);
    this.draw();
  }

  // Pans only if the robot is out of view.
  revealRobot() {
    const [u, v] = this.pixel(this.moment.pose), margin = 30;
    if (Math.min(u, v, this.width - u, this.height - v) < margin) this.show(this.moment, true);
  }

  drawLayers() {
    const { pen, content, moment } = this;
    for (const kind of ["come", "gone"]) {
      this.layer(`${kind} since mapping`, () => this.dots(content.changes[kind], Math.max(content.changes.cell * this.scale, 2)));
    }
    this.layer("reference", () => this.dots(content.reference, 2));
    this.layer("path", () => this.drawPath());
    this.layer("doors", () => this.drawDoors());
    const labels = unpack(moment.labels, Uint8Array);
    const points = pairs(unpack(moment.points, Int16Array)).map(([x, y]) => placed(moment.pose, [x / 100, y / 100]));
    READINGS.forEach((name, label) => this.layer(name, () => this.dots(points.filter((_, k) => labels[k] === label), 4)));
    this.layer("95 % ellipse", () => this.ellipse(moment.pose, moment.covariance));
    this.layer("other hypotheses", () => moment.alternatives.forEach((other) => {
      const [u, v] = this.arrow(other, 8);
      pen.fillText(other[3] < 0.01 ? "<1 %" : `${Math.round(100 * other[3])} %`, u + 10, v - 6);
    }));
    pen.fillStyle = STATE_COLOURS[moment.state];
    this.arrow(moment.pose, 12);
  }

  // In the colour of its state. A jump is no way that the robot drove, and is left out.
  drawPath() {
    const { xy, t, state } = this.content.path, lines = { tracking: [], searching: [], lost: [] };
    xy.forEach((point, k) => {
      const joined = k && Math.hypot(point[0] - xy[k - 1][0], point[1] - xy[k - 1][1]) < 0.5 + 2 * (t[k] - t[k - 1]);
      if (joined && state[k] === state[k - 1]) lines[state[k]].at(-1).push(point);
      else lines[state[k]].push([joined ? xy[k - 1] : point, point]);
    });
    for (const [name, colour] of Object.entries(STATE_COLOURS)) {
      this.trace(lines[name]);
      Object.assign(this.pen, { strokeStyle: colour, lineCap: "round", lineJoin: "round" });
      Object.assign(this.pen, name === "tracking" ? { lineWidth: 1, globalAlpha: 0.5 } : { lineWidth: 2.5, globalAlpha: 1 });
      this.pen.stroke();
    }
  }

  // A door whose angle is not measured at this moment is only a dashed outline of its doorway.
  drawDoors() {
    const { pen } = this, { doors } = this.content, leaves = new Map(Object.entries(this.moment.leaves));
    for (const door of doors) {
      const [leaf, value] = leaves.get(door.name) ?? [];
      pen.fillStyle = pen.strokeStyle = doorColour(doors, door.name);
      pen.setLineDash(leaf ? [] : [3, 3]);
      this.trace([...door.fixed, leaf ?? door.shut].map((corners) => [...corners, corners[0]]));
      pen.stroke();
      if (leaf) pen.fill();
      const [u, v] = this.pixel(door.hinge);
      const label = `${door.name}: ${leaf ? doorValue(door, value) : "not seen"}`;
      pen.save();
      pen.fillStyle = "#fffc";
      pen.fillRect(u + 4, v - 20, pen.measureText(label).width + 4, 16);
      pen.restore();
      pen.fillText(label, u + 6, v - 8);
    }
  }
}
