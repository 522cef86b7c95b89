// A map with the ways that were driven and marked places, for the mapper's report.
"use strict";

const content = JSON.parse(document.getElementById("content").textContent);
const MARKS = {
  floor: ["new floor", "#b9e6cf"], gone: ["gone", "#56c8e9"], new: ["new wall", "#7a4fe0"], kept: ["seen through, and kept", "#e69f00"],
  doubtful: ["doubtful", "#e0201b"],
};

class MarkedMap extends MapCanvas {
  bounds() {
    return this.content.map.corners;
  }

  colours() {
    const { ways, loops, marks } = this.content, used = Object.keys(MARKS).filter((kind) => marks.some((one) => one.kind === kind));
    return Object.fromEntries([...used.map((kind) => MARKS[kind]), ...(ways.length ? [["path", "#0072b2"]] : []), ...(loops.length ? [["loop closures", "#009e73"]] : [])]);
  }

  drawLayers() {
    const { pen } = this, { ways, loops, marks, map } = this.content;
    for (const [kind, [name]] of Object.entries(MARKS)) {
      const size = kind === "doubtful" ? 7 : Math.max(1.2 * map.cell * this.scale, 2);
      this.layer(name, () => this.dots(marks.filter((one) => one.kind === kind).flatMap((one) => one.places), size));
    }
    for (const [name, lines] of [["loop closures", loops], ["path", ways]]) {
      this.layer(name, () => {
        this.trace(lines);
        pen.globalAlpha = 0.6;
        pen.stroke();
      });
    }
    if (!this.chosen) return;
    const [[left, bottom], [right, top]] = boxOf(this.chosen.places).map((corner) => this.pixel(corner));
    Object.assign(pen, { strokeStyle: "#111", lineWidth: 2 });
    pen.strokeRect(left - 10, top - 10, right - left + 20, bottom - top + 20);
  }
}

const view = new MarkedMap(document.getElementById("map"), content);
view.fillLegend(document.getElementById("legend"));
for (const button of document.querySelectorAll("[data-mark]")) {
  button.onclick = () => {
    view.chosen = content.marks[button.dataset.mark];
    view.fit(view.chosen.places);
    view.canvas.scrollIntoView({ block: "nearest" });
  };
}
offerCopies();
document.body.dataset.ready = "true";
