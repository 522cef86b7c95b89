// The site editor. An item is [kind, key], as in ["places", "kitchen"]. Unsaved work is kept in the browser.
"use strict";

const KINDS = { places: "Place", docks: "Dock", zones: "Zone", edges: "Corridor", vertices: "Corridor's end" };
const NEAR = 14; // pixels

// Names are people's, and may be __proto__. Numbers may come as they were typed.
function tidy({ places, docks, vertices, zones, edges }) {
  const each = (table, change) => Object.assign(Object.create(null), Object.fromEntries(Object.entries(table).map(([name, value]) => [name, change(value)])));
  const numbers = (values) => values.map(Number);
  return {
    places: each(places, numbers), docks: each(docks, numbers), vertices: each(vertices, numbers),
    zones: each(zones, (zone) => ({ ...zone, corners: zone.corners.map(numbers) })),
    edges: edges.map((edge) => ({ ...edge, from: String(edge.from), to: String(edge.to) })),
  };
}

function gapToLine([u, v], [a, b], [c, d]) {
  const share = Math.min(Math.max(((u - a) * (c - a) + (v - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1), 0), 1);
  return Math.hypot(u - a - share * (c - a), v - b - share * (d - b));
}

const site = {
  stored: null, draft: null, base: "", undos: [], redos: [], item: null, sketch: [], problems: [], checks: 0, note: "",

  get key() {
    return `site ${this.stored.file} ${this.floor}`;
  },

  get isChanged() {
    return Boolean(this.draft) && JSON.stringify(this.draft) !== JSON.stringify(this.stored.site);
  },

  async load() {
    const floor = app.floor, stored = await request("api/site", { floor });
    if (floor !== app.floor) return;
    const isSame = this.floor === floor && this.stored?.revision === stored.revision;
    Object.assign(this, { floor, stored: { ...stored, site: tidy(stored.site) } });
    if (!isSame) {
      const kept = JSON.parse(localStorage.getItem(this.key));
      Object.assign(this, { draft: tidy(kept?.draft ?? stored.site), base: kept?.base ?? stored.revision, undos: [], redos: [], item: null });
    }
    this.show();
  },

  async check() {
    const asked = ++this.checks, problems = await request("api/problems");
    if (asked !== this.checks) return;
    this.problems = problems;
    const rows = this.problems.map(({ text, floor, place }) => make("li", {}, make("span", { className: "grow" }, sentence(floor ? `floor ${floor}: ${text}` : text)),
      place.length > 0 && floor === app.floor && make("button", { onclick: () => view.fit([place.map((at) => at - 3), place.map((at) => at + 3)]) }, "Show")));
    refill("problems", rows.length ? rows : [make("li", { className: "hint" }, "Nothing is wrong with the saved site.")]);
    view.redraw();
  },

  edit(change, before = JSON.stringify(this.draft)) {
    change(this.draft);
    if (JSON.stringify(this.draft) !== before) Object.assign(this, { undos: [...this.undos.slice(-200), before], redos: [], note: "" });
    this.keep();
  },

  step(from, to) {
    if (!from.length) return;
    to.push(JSON.stringify(this.draft));
    Object.assign(this, { draft: tidy(JSON.parse(from.pop())), item: null, sketch: [] });
    this.keep();
  },

  keep() {
    if (!this.isChanged) this.base = this.stored.revision;
    try {
      if (this.isChanged) localStorage.setItem(this.key, JSON.stringify({ draft: this.draft, base: this.base }));
      else localStorage.removeItem(this.key);
    } catch {
      toast("This browser cannot keep your changes through a reload. Save them.");
    }
    this.show();
  },

  async save() {
    tools.choose(null);
    try {
      const { not_taken } = await request("api/site", {}, JSON.stringify({ floor: this.floor, revision: this.base, site: this.draft }));
      localStorage.removeItem(this.key);
      this.stored.revision = ""; // the news of this save may have come first, and left the draft on its old base
      this.note = not_taken ? `Saved, but the robot has not taken it up: ${not_taken}` : "Saved. The robot goes by it now.";
      await app.reload();
    } catch (error) {
      this.note = `Not saved. ${sentence(error.message)}${error.status === 409 ? " Discard your changes to see theirs." : ""}`;
      this.show();
    }
  },

  async discard() {
    const mine = JSON.stringify(this.draft);
    localStorage.removeItem(this.key);
    await this.load();
    this.note = "";
    this.edit(() => (this.draft = tidy(this.stored.site)), mine);
  },

  may(kind) {
    return robot.role === "drive" && Boolean(this.stored) && !(kind === "docks" ? this.stored.docks_locked : this.stored.locked);
  },

  // The arrays that hold an item's places. A change to one moves it.
  points([kind, key]) {
    const entry = this.draft[kind][key];
    return kind === "zones" ? entry.corners : kind === "edges" ? [entry.from, entry.to].map((end) => this.draft.vertices[end]) : [entry];
  },

  items(...kinds) {
    return kinds.flatMap((kind) => Object.keys(this.draft?.[kind] ?? {}).map((key) => [kind, key]));
  },

  at(pixel) {
    const gap = (point) => gapToLine(pixel, view.pixel(point), view.pixel(point));
    const handles = this.items("places", "docks", "zones", "vertices").flatMap((item) => this.points(item).map((point) => ({ item, points: [point], gap: gap(point) })));
    const wholes = [
      ...this.items("edges").map((item) => ({ item, points: this.points(item), gap: gapToLine(pixel, ...this.points(item).map((end) => view.pixel(end))) })),
      ...this.items("zones").map((item) => {
        view.trace([this.points(item)]);
        return { item, points: this.points(item), gap: view.pen.isPointInPath(...pixel.map((at) => at * devicePixelRatio)) ? NEAR - 1 : Infinity };
      }),
    ];
    return [handles, wholes].map((found) => found.filter((one) => one.gap < NEAR).sort((a, b) => a.gap - b.gap)[0]).find(Boolean);
  },

  grab(pixel) {
    const found = this.at(pixel);
    if (!found || !this.may(found.item[0])) return null;
    const before = JSON.stringify(this.draft), start = view.place(pixel), origins = found.points.map((point) => [...point]);
    const move = (end) => {
      found.points.forEach((point, k) => view.place(end).forEach((at, axis) => (point[axis] = Math.round(100 * (origins[k][axis] + at - start[axis])) / 100)));
      this.item = found.item;
      view.redraw();
    };
    return { move, drop: (end) => this.edit(() => move(end), before) };
  },

  select(item) {
    this.item = item;
    this.show();
  },

  freeName(kind, stem) {
    for (let number = 1; ; number++) if (!(`${stem}${number}` in this.draft[kind])) return `${stem}${number}`;
  },

  add(kind, stem, entry) {
    this.item = [kind, this.freeName(kind, stem)];
    this.edit((draft) => (draft[kind][this.item[1]] = entry));
    byId("chosen").querySelector("input").select();
  },

  // An end near another is joined to it, and one on a corridor splits that.
  extendCorridor(place) {
    this.edit(({ vertices, edges }) => {
      const pixel = view.pixel(place), isNear = (...ends) => gapToLine(pixel, ...ends.map((end) => view.pixel(vertices[end]))) < NEAR;
      let end = Object.keys(vertices).find((name) => isNear(name, name));
      if (end === undefined) {
        const split = edges.find(({ from, to, door, elevator }) => !door && !elevator && isNear(from, to));
        vertices[(end = this.freeName("vertices", "v"))] = place;
        if (split) edges.push({ ...split, from: end }), (split.to = end);
      }
      if (this.sketch.length && this.sketch[0] !== end) edges.push({ from: this.sketch[0], to: end });
      this.sketch = [end];
    });
  },

  dropLooseEnds(draft) {
    const used = new Set(draft.edges.flatMap(({ from, to }) => [from, to]));
    for (const name of Object.keys(draft.vertices)) if (!used.has(name)) delete draft.vertices[name];
  },

  remove() {
    if (!this.item || !this.may(this.item[0])) return;
    const [kind, key] = this.item;
    this.item = null;
    this.edit((draft) => {
      if (kind === "edges") draft.edges.splice(key, 1);
      else if (kind === "vertices") draft.edges = draft.edges.filter(({ from, to }) => from !== key && to !== key);
      else delete draft[kind][key];
      if (kind === "edges" || kind === "vertices") this.dropLooseEnds(draft);
    });
  },

  rename(name) {
    const [kind, key] = this.item;
    if (!name || (name !== key && name in this.draft[kind])) return toast(name ? "That name is taken." : "It needs a name.");
    this.draft[kind] = Object.assign(Object.create(null), Object.fromEntries(Object.entries(this.draft[kind]).map(([old, entry]) => [old === key ? name : old, entry])));
    this.item = [kind, name];
  },

  form() {
    const [kind, key] = this.item, entry = this.draft[kind][key], points = this.points(this.item), middle = middleOf(points), disabled = !this.may(kind);
    // The form is redrawn only after Tab has moved the focus on.
    const field = (name, value, set, type = "number") => make("label", { className: "field" }, name, make("input", {
      name, type, disabled, step: "any", maxLength: 100, [type === "checkbox" ? "checked" : "value"]: value ?? "",
      onchange: ({ target }) => {
        const before = JSON.stringify(this.draft);
        set(type === "checkbox" ? target.checked : type === "number" ? target.valueAsNumber : target.value.trim());
        this.isTyping = true;
        this.edit(() => {}, before);
        this.isTyping = false;
      },
    }));
    const shift = (axis) => (value) => {
      const by = value - middleOf(points)[axis];
      if (Number.isFinite(by)) points.forEach((point) => (point[axis] = Math.round(1000 * (point[axis] + by)) / 1000));
    };
    const optional = (name) => (value) => (value > 0 ? (entry[name] = value) : delete entry[name]);
    const fields = [
      kind !== "edges" && kind !== "vertices" && make("div", { className: "row" }, field("Name", key, (name) => this.rename(name), "text")),
      make("div", { className: "row" }, field("x (m)", middle[0].toFixed(2), shift(0)), field("y (m)", middle[1].toFixed(2), shift(1)),
        entry.length === 3 && field("Heading (°)", degrees(entry[2]), (value) => (entry[2] = Number((degrees((value || 0) * Math.PI / 180) * Math.PI / 180).toFixed(4))))),
      kind === "zones" && make("div", { className: "row" }, field("Speed (m/s). Empty: keep out", entry.speed, optional("speed"))),
      kind === "edges" && make("div", { className: "row" }, field("Width (m)", entry.width ?? this.stored.width, optional("width")),
        field("Speed (m/s)", entry.speed, optional("speed")), field("One way", entry.one_way, optional("one_way"), "checkbox")),
    ];
    return [make("div", { className: "row" }, make("h2", { className: "grow" }, KINDS[kind]), make("button", { name: "delete", disabled, onclick: () => this.remove() }, "Delete")), ...fields.filter(Boolean)];
  },

  show() {
    if (!this.draft) return;
    const { isChanged } = this, isBehind = isChanged && this.base !== this.stored.revision;
    const title = ([kind, key]) => (kind === "edges" ? `corridor ${this.draft.edges[key].from}–${this.draft.edges[key].to}` : `${kind === "docks" ? "dock " : ""}${key}`);
    for (const button of document.querySelectorAll(".edits")) button.disabled = !this.may(button.dataset.tool === "dock" ? "docks" : "");
    for (const [id, isOn] of [["undo", this.undos.length], ["redo", this.redos.length], ["discard", isChanged], ["save", isChanged]]) byId(id).disabled = !isOn;
    byId("unsaved").hidden = !isChanged;
    byId("finish").hidden = !this.sketch.length;
    byId("chosen").hidden = !this.item;
    say("locked", this.stored.locked || this.stored.docks_locked);
    say("saved", this.note || (isBehind ? "Someone else has changed the files since you began." : isChanged ? "There are unsaved changes." : ""));
    if (!this.isTyping) refill("chosen", this.item ? this.form() : []);
    refill("items", this.items("places", "docks", "zones", "edges").slice(0, 400).map((item, k) =>
      make("button", { name: `item ${k}`, ariaPressed: String(item) === String(this.item), onclick: () => this.select(item) }, title(item))));
    view.redraw();
  },

  drawEditing(map) {
    const { pen } = map, sketched = this.sketch.map((end) => (Array.isArray(end) ? end : this.draft.vertices[end]));
    Object.assign(pen, { strokeStyle: "#111", fillStyle: "#111", lineWidth: 2 });
    map.trace([sketched]);
    pen.stroke();
    for (const point of [...sketched, ...(this.item ? this.points(this.item) : [])]) map.ring(point, 11), pen.stroke();
    pen.strokeStyle = pen.fillStyle = "#c81e1e";
    for (const { floor, place } of this.problems) if (place.length && floor === app.floor) map.ring(place, 16), pen.stroke(), map.label("!", place, -20);
  },
};

function wireSite() {
  const zone = (stem, more) => ({
    hint: "Click its corners, then Finish.", goesOn: true,
    use: (place) => (site.sketch.push(place), site.show()),
    end: () => {
      const corners = site.sketch.splice(0);
      if (corners.length > 2) site.add("zones", stem, { corners, ...more });
      site.show();
    },
  });
  Object.assign(tools.all, {
    place: { hint: "Click where the place is. Drag to choose its heading too.", aims: true, use: (place, yaw) => site.add("places", "place ", [...place, yaw ?? 0]) },
    dock: { hint: "Press where the robot's middle is when docked, and drag the way it faces.", aims: true, use: (place, yaw) => site.add("docks", "dock ", [...place, yaw ?? 0]) },
    corridor: {
      hint: "Click along its middle, then Finish. Once there is a corridor, the robot keeps to corridors.", goesOn: true,
      use: (place) => site.extendCorridor(place), end: () => site.sketch.splice(0).length && site.edit(site.dropLooseEnds),
    },
    keepout: zone("keep out ", {}), slow: zone("slow ", { speed: 0.25 }),
  });
  byId("finish").onclick = () => tools.choose(null);
  byId("undo").onclick = () => site.step(site.undos, site.redos);
  byId("redo").onclick = () => site.step(site.redos, site.undos);
  byId("save").onclick = () => site.save();
  byId("discard").onclick = () => site.discard().catch((error) => toast(error.message));
  addEventListener("keydown", (event) => {
    if (app.view !== "site" || event.target.tagName === "INPUT") return;
    if (event.key === "Delete") site.remove();
    if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey)) byId(event.shiftKey ? "redo" : "undo").click();
  });
}
