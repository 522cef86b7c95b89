// The map from above, on a canvas: it is drawn anew for every moment that plays.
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

function pairs(flat) {
  return Array.from({ length: flat.length / 2 }, (_, k) => [flat[2 * k], flat[2 * k + 1]]);
}

function placed([x0, y0, yaw], [x, y]) {
  return [x0 + Math.cos(yaw) * x - Math.sin(yaw) * y, y0 + Math.sin(yaw) * x + Math.cos(yaw) * y];
}

function onKeys(element, actions) {
  element.addEventListener("keydown", (event) => {
    const action = actions[event.key === "=" ? "+" : event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

function doorColour(doors, name) {
  return DOOR_COLOURS[doors.findIndex((door) => door.name === name) % DOOR_COLOURS.length];
}

function doorValue({ unit }, value) {
  return unit === "m" ? `${value.toFixed(2)} m` : `${value.toFixed(0)}°`;
}

class MapView {
  // `goTo` is called with the time of a place on the path that was clicked.
  constructor(canvas, content, goTo) {
    Object.assign(this, { canvas, content, goTo, pen: canvas.getContext("2d"), hidden: new Set() });
    this.moment = content.moments[0];
    if (content.map.png) {
      this.image = new Image();
      this.image.onload = () => this.draw();
      this.image.src = `data:image/png;base64,${content.map.png}`;
    }
    this.fit();
    this.listen();
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // The layers that have something to show in this run.
  layers() {
    const { moments, changes, doors, reference } = this.content;
    const has = {
      "reference": reference.length, "doors": doors.length, "other hypotheses": moments.some((one) => one.alternatives.length),
      "come since mapping": changes.come.length, "gone since mapping": changes.gone.length,
    };
    return Object.keys(LAYERS).filter((name) => has[name] ?? true);
  }

  fit() {
    const [xs, ys] = [0, 1].map((axis) => [...this.content.path.xy, ...this.content.changes.come].map((point) => point[axis]));
    const [left, right, bottom, top] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
    this.centre = [(left + right) / 2, (bottom + top) / 2];
    this.scale = Math.min(this.canvas.clientWidth / (right - left + 8), this.canvas.clientHeight / (top - bottom + 8));
    this.draw();
  }

  zoom(factor, [u, v] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]) {
    const scale = Math.min(Math.max(this.scale * factor, 0.05), 5000), shift = 1 / this.scale - 1 / scale;
    this.centre[0] += (u - this.canvas.clientWidth / 2) * shift;
    this.centre[1] -= (v - this.canvas.clientHeight / 2) * shift;
    this.scale = scale;
    this.draw();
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

  pan(right, down) {
    this.centre = [this.centre[0] + right / this.scale, this.centre[1] - down / this.scale];
    this.draw();
  }

  pixel([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  listen() {
    const { canvas } = this, fingers = new Map();
    let dragged = 0;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), [event.offsetX, event.offsetY]);
    }, { passive: false });
    // One finger scrolls the page, and two are the map's.
    canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
    onKeys(canvas, {
      ArrowLeft: () => this.pan(-60, 0), ArrowRight: () => this.pan(60, 0), ArrowUp: () => this.pan(0, -60), ArrowDown: () => this.pan(0, 60),
      "+": () => this.zoom(1.6), "-": () => this.zoom(1 / 1.6), "0": () => this.fit(),
    });
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      dragged = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = ({ pointerId, offsetX: u, offsetY: v }) => {
      const before = fingers.get(pointerId), other = [...fingers.values()].find((finger) => finger !== before);
      if (!before) return;
      fingers.set(pointerId, [u, v]);
      dragged += Math.hypot(u - before[0], v - before[1]);
      if (other) {
        const apart = ([a, b]) => Math.hypot(a - other[0], b - other[1]) + 1;
        return this.zoom(apart([u, v]) / apart(before), other);
      }
      this.pan(before[0] - u, before[1] - v);
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointerup = ({ pointerId, offsetX, offsetY }) => {
      fingers.delete(pointerId);
      const gaps = this.content.path.xy.map((point) => this.pixel(point)).map(([u, v]) => Math.hypot(u - offsetX, v - offsetY));
      const least = Math.min(...gaps);
      if (dragged < 4 && least < 12) this.goTo(this.content.path.t[gaps.indexOf(least)]);
    };
  }

  draw() {
    const { canvas, pen, content, moment } = this, sharpness = window.devicePixelRatio;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * sharpness, this.height * sharpness];
    pen.scale(sharpness, sharpness);
    this.drawMap();
    for (const kind of ["come", "gone"]) {
      this.layer(`${kind} since mapping`, () => this.dots(content.changes[kind], Math.max(content.changes.cell * this.scale, 2)));
    }
    this.layer("reference", () => this.dots(content.reference, 2));
    this.layer("path", () => this.drawPath());
    this.layer("doors", () => this.drawDoors());
    const labels = unpack(moment.labels, Uint8Array);
    const points = pairs(unpack(moment.points, Int16Array)).map(([x, y]) => placed(moment.pose, [x / 100, y / 100]));
    READINGS.forEach((name, label) => this.layer(name, () => this.dots(points.filter((_, k) => labels[k] === label), 4)));
    this.layer("95 % ellipse", () => this.drawEllipse());
    this.layer("other hypotheses", () => moment.alternatives.forEach((other) => {
      const [u, v] = this.arrow(other, 8);
      pen.fillText(other[3] < 0.01 ? "<1 %" : `${Math.round(100 * other[3])} %`, u + 10, v - 6);
    }));
    pen.fillStyle = STATE_COLOURS[moment.state];
    this.arrow(moment.pose, 12);
    this.drawRuler();
  }

  layer(name, draw) {
    if (this.hidden.has(name)) return;
    this.pen.save();
    Object.assign(this.pen, { fillStyle: LAYERS[name], strokeStyle: LAYERS[name], font: "12px system-ui, sans-serif" });
    draw();
    this.pen.restore();
  }

  dots(points, size) {
    for (const [u, v] of points.map((point) => this.pixel(point))) this.pen.fillRect(u - size / 2, v - size / 2, size, size);
  }

  trace(lines) {
    this.pen.beginPath();
    for (const line of lines) line.forEach((point, k) => this.pen[k ? "lineTo" : "moveTo"](...this.pixel(point)));
  }

  arrow(pose, pixels) {
    const size = pixels / this.scale;
    this.trace([[[1, 0], [-0.7, 0.65], [-0.3, 0], [-0.7, -0.65], [1, 0]].map(([x, y]) => placed(pose, [x * size, y * size]))]);
    Object.assign(this.pen, { strokeStyle: "#fff", lineWidth: 2 });
    this.pen.stroke();
    this.pen.fill();
    return this.pixel(pose);
  }

  drawMap() {
    const { pen } = this, { origin, pixel, segments } = this.content.map;
    pen.fillStyle = segments ? "#fff" : "#e8eaed";
    pen.fillRect(0, 0, this.width, this.height);
    if (segments) {
      this.trace(segments.map(pairs));
      pen.strokeStyle = "#3c4048";
      pen.stroke();
    } else if (this.image.complete) {
      pen.save();
      pen.translate(...this.pixel(origin));
      pen.rotate(-origin[2]);
      pen.scale(pixel * this.scale, -pixel * this.scale);
      Object.assign(pen, { imageSmoothingEnabled: pixel * this.scale < 1, imageSmoothingQuality: "high" });
      pen.drawImage(this.image, 0, 0);
      pen.restore();
    }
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

  drawEllipse() {
    const { pen } = this, [xx, xy, yy] = this.moment.covariance, half = Math.hypot((xx - yy) / 2, xy);
    const [long, short] = [half, -half].map((part) => this.scale * Math.sqrt(5.991 * Math.max((xx + yy) / 2 + part, 0)));
    pen.beginPath();
    pen.ellipse(...this.pixel(this.moment.pose), long, short, -Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
    pen.stroke();
    pen.globalAlpha = 0.12;
    pen.fill();
  }

  drawRuler() {
    const { pen } = this, decade = 10 ** Math.floor(Math.log10(120 / this.scale));
    const metres = decade * [5, 2, 1].find((times) => times * decade * this.scale <= 120.01);
    Object.assign(pen, { fillStyle: "#222", font: "12px system-ui, sans-serif" });
    pen.fillRect(10, this.height - 12, metres * this.scale, 2);
    pen.fillText(`${Number(metres.toPrecision(1))} m`, 10, this.height - 17);
  }
}
