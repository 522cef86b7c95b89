// State, uncertainty, error and doors over time, with one time axis and a cursor at the moment shown.
class Plots {
  // `goTo` is called with the time that was clicked.
  constructor(element, cursor, content, goTo) {
    Object.assign(this, { element, cursor, time: 0, margin: { l: 72, r: 8, t: 46, b: 40 } });
    const rows = Plots.rows(content), end = Math.max(content.moments.at(-1).t, content.path.t.at(-1), 0.1);
    this.end = end;
    const layout = {
      margin: { ...this.margin, autoexpand: false }, showlegend: false, hovermode: "x", dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", annotations: [], font: { size: 12 },
      xaxis: { title: { text: "time (s)" }, range: [0, end], minallowed: 0, maxallowed: end, zeroline: false, anchor: `y${rows.length}` },
    };
    const total = rows.reduce((sum, row) => sum + row.height, 0), traces = [];
    let top = 1;
    rows.forEach((row, k) => {
      const bottom = Math.max(top - row.height / total, 0), suffix = k ? k + 1 : "";
      layout[`yaxis${suffix}`] = { domain: [bottom + 0.06 * (k < rows.length - 1), top], fixedrange: true, ...row.axis };
      layout.annotations.push({ text: row.title, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false });
      traces.push(...row.traces.map((trace) => ({ mode: "lines", yaxis: `y${suffix}`, ...trace })));
      top = bottom;
    });
    const options = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };
    this.ready = Plotly.newPlot(element, traces, layout, options).then(() => {
      element.on("plotly_afterplot", () => this.show(this.time));
      this.show(this.time);
    });
    this.listen(goTo);
  }

  static rows({ path, series, angles, doors }) {
    const named = (text, colour) => `<span style="color:${colour}">${text}</span>`;
    const plain = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);
    const [own, other, scan] = [STATE_COLOURS.tracking, LAYERS.reference, LAYERS["on a wall"]];
    const sizes = (what, least, wanted) => {
      const lines = wanted.filter(([key]) => series[key][0].length);
      return {
        title: `${what}: ${lines.map(([, name, colour]) => named(name, colour)).join(", ")}`,
        height: 3,
        axis: { type: "log", tickvals: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 10000] },
        traces: lines.map(([key, name, color]) => (
          { name, x: series[key][0], y: series[key][1].map((value) => Math.max(value, least)), line: { color, width: 1 } })),
      };
    };
    const states = {
      title: "State",
      height: 1.8,
      axis: { type: "category", categoryarray: ["lost", "searching", "tracking"], range: [-0.5, 2.5], dtick: 1 },
      traces: [{ name: "", x: path.t, y: path.state, line: { shape: "hv", color: own } }],
    };
    const swings = ["°", "m"].flatMap((unit) => {
      const shown = Object.entries(angles).filter(([name]) => doors.find((door) => door.name === name).unit === unit);
      const traces = shown.map(([name, [x, y, sigmas]]) => ({
        name: plain(name), x, y, mode: "markers", marker: { size: 3, color: doorColour(doors, name) },
        customdata: sigmas, hovertemplate: `%{y} ± %{customdata} ${unit}`,
      }));
      const title = `Doors (${unit}): ${traces.map(({ name, marker }) => named(name, marker.color)).join(", ")}`;
      return traces.length ? [{ title, height: 2.5, traces }] : [];
    });
    return [
      states,
      sizes("Position (cm)", 0.1, [["scan_error", "scan error", scan], ["error", "error", other], ["sigma", "1 σ", own]]),
      sizes("Heading (°)", 0.01, [["yaw_error", "error", other], ["yaw_sigma", "1 σ", own]]),
      ...swings,
    ];
  }

  // About the cursor.
  zoom(factor) {
    const [from, to] = this.element.layout.xaxis.range, width = Math.min(Math.max((to - from) / factor, 0.1), this.end);
    const left = Math.min(Math.max(this.time - width / 2, 0), this.end - width);
    Plotly.relayout(this.element, { "xaxis.range": [left, left + width] });
  }

  revealCursor() {
    if (this.cursor.hidden) this.zoom(1);
  }

  get span() {
    return this.element.clientWidth - this.margin.l - this.margin.r;
  }

  // Plotly reports only clicks near data, and covers the page while a button is down.
  listen(goTo) {
    let pressed = null;
    this.element.addEventListener("pointerdown", (event) => (pressed = event), true);
    document.addEventListener("pointerup", (event) => {
      const box = this.element.getBoundingClientRect(), share = (event.clientX - box.left - this.margin.l) / this.span;
      const still = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 4;
      if (still && share >= 0 && share <= 1 && event.clientY - box.top > this.margin.t) {
        const [from, to] = this.element.layout.xaxis.range;
        goTo(from + share * (to - from));
      }
      pressed = null;
    }, true);
  }

  show(time) {
    this.time = time;
    const [from, to] = this.element.layout.xaxis.range, share = (time - from) / (to - from), { l, t, b } = this.margin;
    this.cursor.hidden = share < 0 || share > 1;
    Object.assign(this.cursor.style, { left: `${l + share * this.span}px`, top: `${t}px`, height: `${this.element.clientHeight - t - b}px` });
  }
}
