// The paths of several runs on the map, and their distance from the first over time.
"use strict";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const { runs, walls, partings } = JSON.parse(document.getElementById("content").textContent);
const plain = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function lines(key) {
  return runs.map(({ name, [key]: [x, y] }, k) => ({
    name: plain(name), x, y, mode: "lines", showlegend: true,
    line: { color: COLOURS[k % COLOURS.length], width: 1.5, dash: k < COLOURS.length ? "solid" : "dot" },
  }));
}

function plot(id, traces, across, up) {
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom"; // so that a finger scrolls the page
  const layout = { margin: { l: 55, r: 8, t: 8, b: 45 }, legend: { orientation: "h", y: 1, yanchor: "bottom" }, dragmode, xaxis: across, yaxis: up };
  return Plotly.newPlot(id, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: [["zoomIn2d", "zoomOut2d", "pan2d", "resetScale2d"]] });
}

// One trace of short strokes draws much faster than as many markers.
const strokes = (values, length) => values.flatMap((value) => [value - length, value + length, null]);
const map = { x: strokes(walls[0], 0.025), y: strokes(walls[1], 0.025), mode: "lines", line: { color: "#888", width: 2 }, hoverinfo: "skip", showlegend: false };
const marks = {
  name: "they part", x: partings.map(({ place }) => place[0]), y: partings.map(({ place }) => place[1]), mode: "markers",
  text: partings.map(({ run, began }) => `${plain(run)}, at ${began} s`), marker: { symbol: "circle-open", size: 14, color: "#222" },
};
Promise.all([
  plot("paths", [map, ...lines("path"), marks], { title: { text: "x (m)" } }, { title: { text: "y (m)" }, scaleanchor: "x" }),
  plot("gaps", lines("gaps").slice(1), { title: { text: "time (s)" } }, { title: { text: "cm" }, rangemode: "tozero" }),
]).then(() => (document.body.dataset.ready = "true"));
