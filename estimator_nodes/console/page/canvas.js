// A map from above that can be panned and zoomed. The reports and the console draw their layers on it.
"use strict";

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

// The lower left and the upper right corner round some points.
function boxOf(points) {
  return [Math.min, Math.max].map((pick) => [0, 1].map((axis) => points.reduce((most, point) => pick(most, point[axis]), points[0]?.[axis] ?? 0)));
}

// The clipboard's API is refused to many pages that are opened from a file.
function offerCopies() {
  for (const button of document.querySelectorAll(".copy")) {
    button.onclick = () => {
      getSelection().selectAllChildren(button.previousElementSibling);
      button.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
    };
  }
}

// A subclass gives `bounds`, the points to show at first; `colours`, those of its layers by name; and `drawLayers`.
class MapCanvas {
  constructor(canvas, content) {
    Object.assign(this, { canvas, content, pen: canvas.getContext("2d"), hidden: new Set() });
    this.palette = this.colours();
    this.setMap(content.map);
    this.frame(this.bounds());
    this.listen();
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  setMap(map) {
    this.content.map = map;
    this.image = map.picture ? Object.assign(new Image(), { onload: () => this.draw(), src: map.picture }) : null;
  }

  clicked() {}

  // What a drag from this pixel moves in place of the map: something with `move` and `drop`, or nothing.
  grabbed() {}

  frame(points, margin = 8) {
    const [[left, bottom], [right, top]] = boxOf(points);
    this.centre = [(left + right) / 2, (bottom + top) / 2];
    this.scale = Math.min(this.canvas.clientWidth / (right - left + margin), this.canvas.clientHeight / (top - bottom + margin)) || 1;
  }

  fit(points = this.bounds()) {
    this.frame(points);
    this.draw();
  }

  // A box for each layer, by which it can be hidden.
  fillLegend(legend) {
    for (const [name, colour] of Object.entries(this.palette)) {
      const [label, box, swatch] = ["label", "input", "i"].map((tag) => document.createElement(tag));
      Object.assign(box, { type: "checkbox", checked: true, autocomplete: "off" });
      box.onchange = () => {
        this.hidden[box.checked ? "delete" : "add"](name);
        this.draw();
      };
      swatch.style.background = colour;
      label.append(box, swatch, name);
      legend.append(label);
    }
  }

  zoom(factor, [u, v] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]) {
    const scale = Math.min(Math.max(this.scale * factor, 0.05), 5000), shift = 1 / this.scale - 1 / scale;
    this.centre[0] += (u - this.canvas.clientWidth / 2) * shift;
    this.centre[1] -= (v - this.canvas.clientHeight / 2) * shift;
    this.scale = scale;
    this.draw();
  }

  pan(right, down) {
    this.centre = [this.centre[0] + right / this.scale, this.centre[1] - down / this.scale];
    this.draw();
  }

  pixel([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  place([u, v]) {
    return [this.centre[0] + (u - this.width / 2) / this.scale, this.centre[1] - (v - this.height / 2) / this.scale];
  }

  listen() {
    const { canvas } = this, fingers = new Map();
    let dragged = 0, grip = null;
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
      grip = dragged ? null : this.grabbed([event.offsetX, event.offsetY]);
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
      if (!grip) this.pan(before[0] - u, before[1] - v);
      else if (dragged >= 4) grip.move([u, v]);
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointerup = ({ pointerId, offsetX, offsetY }) => {
      fingers.delete(pointerId);
      if (dragged < 4) this.clicked([offsetX, offsetY]);
      else grip?.drop([offsetX, offsetY]);
      grip = null;
    };
  }

  draw() {
    const { canvas, pen } = this, sharpness = window.devicePixelRatio;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * sharpness, this.height * sharpness];
    pen.scale(sharpness, sharpness);
    this.drawMap();
    this.drawLayers();
    this.drawRuler();
  }

  layer(name, draw) {
    if (this.hidden.has(name)) return;
    this.pen.save();
    Object.assign(this.pen, { fillStyle: this.palette[name], strokeStyle: this.palette[name], font: "12px system-ui, sans-serif" });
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
    } else if (this.image?.complete) {
      pen.save();
      pen.translate(...this.pixel(origin));
      pen.rotate(-origin[2]);
      pen.scale(pixel * this.scale, -pixel * this.scale);
      Object.assign(pen, { imageSmoothingEnabled: pixel * this.scale < 1, imageSmoothingQuality: "high" });
      pen.drawImage(this.image, 0, 0);
      pen.restore();
    }
  }

  // The one that holds 95 %.
  ellipse(place, [xx, xy, yy]) {
    const { pen } = this, half = Math.hypot((xx - yy) / 2, xy);
    const [long, short] = [half, -half].map((part) => this.scale * Math.sqrt(5.991 * Math.max((xx + yy) / 2 + part, 0)));
    pen.beginPath();
    pen.ellipse(...this.pixel(place), long, short, -Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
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
