// Ties the slider, the map and the plots to one moment.
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent), { moments } = content;
const slider = byId("slider");
const mapView = new MapView(byId("map"), content, jump);
const plots = new Plots(byId("plots"), byId("cursor"), content, jump);
let clock = 0, playing = 0;

function nearest(time) {
  return moments.reduce((best, one, k) => (Math.abs(one.t - time) < Math.abs(moments[best].t - time) ? k : best), 0);
}

function readout({ t, state, pose: [x, y, yaw], measures, leaves, doing }) {
  const { error, yaw_error, scan_error, sigma, yaw_sigma } = measures, swung = new Map(Object.entries(leaves));
  return [
    `${t.toFixed(2)} s`,
    state,
    `(${x.toFixed(2)}, ${y.toFixed(2)}, ${(yaw * 180 / Math.PI).toFixed(0)}°) ± ${sigma.toFixed(1)} cm, ${yaw_sigma.toFixed(1)}°`,
    error !== undefined && `error ${error.toFixed(1)} cm, ${yaw_error.toFixed(1)}°`,
    scan_error !== undefined && `scan error ${scan_error.toFixed(1)} cm`,
    ...content.doors.map((door) => swung.has(door.name) && `${door.name} ${doorValue(door, swung.get(door.name)[1])}`),
    doing,
  ].filter(Boolean).join(" · ");
}

function show(index) {
  const moment = moments[index];
  slider.value = index;
  byId("now").textContent = readout(moment);
  mapView.show(moment, byId("follow").checked);
  plots.show(moment.t);
}

// It pauses, and brings the robot and the plots' cursor into view.
function jumpTo(index) {
  pause();
  show(Math.min(Math.max(index, 0), moments.length - 1));
  clock = moments[slider.valueAsNumber].t;
  mapView.revealRobot();
  plots.revealCursor();
}

function jump(time) {
  jumpTo(nearest(time));
}

function pause() {
  cancelAnimationFrame(playing);
  playing = 0;
  byId("play").textContent = "Play";
}

function play() {
  if (slider.valueAsNumber === moments.length - 1) jumpTo(0);
  byId("play").textContent = "Pause";
  let before;
  playing = requestAnimationFrame(function step(now) {
    clock += (now - (before ?? now)) / 1000 * byId("speed").value;
    before = now;
    if (nearest(clock) !== slider.valueAsNumber) show(nearest(clock));
    if (clock < moments.at(-1).t) playing = requestAnimationFrame(step);
    else pause();
  });
}

slider.max = moments.length - 1;
slider.oninput = () => jumpTo(slider.valueAsNumber);
byId("play").onclick = () => (playing ? pause() : play());
byId("zoom-in").onclick = () => mapView.zoom(1.6);
byId("zoom-out").onclick = () => mapView.zoom(1 / 1.6);
byId("fit").onclick = () => mapView.fit();
byId("follow").onchange = () => show(slider.valueAsNumber);
for (const button of document.querySelectorAll("[data-time]")) {
  button.onclick = () => {
    jump(Number(button.dataset.time));
    byId("frame").scrollIntoView({ block: "center" });
  };
}
offerCopies();
byId("shorter").onclick = () => plots.zoom(2);
byId("longer").onclick = () => plots.zoom(1 / 2);
onKeys(byId("over-time"), {
  ArrowLeft: () => jumpTo(slider.valueAsNumber - 1), ArrowRight: () => jumpTo(slider.valueAsNumber + 1),
  Home: () => jumpTo(0), End: () => jumpTo(Infinity), "+": () => plots.zoom(2), "-": () => plots.zoom(1 / 2), "0": () => plots.zoom(0),
});
mapView.fillLegend(byId("legend"));
for (const [state, colour] of Object.entries(STATE_COLOURS)) {
  const [entry, swatch] = ["span", "i"].map((tag) => document.createElement(tag));
  swatch.style.background = colour;
  entry.append(swatch, state);
  byId("legend").append(entry);
}
addEventListener("pagehide", pause);
show(0);
plots.ready.then(() => (document.body.dataset.ready = "true"));
