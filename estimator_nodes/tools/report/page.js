// Ties the slider, the map and the plots to one moment.
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent), { moments } = content;
const slider = byId("slider");
const mapView = new MapView(byId("map"), content, goTo);
const plots = new Plots(byId("plots"), byId("cursor"), content, goTo);
let clock = 0, playing = 0;

function nearest(time) {
  return moments.reduce((best, one, k) => (Math.abs(one.t - time) < Math.abs(moments[best].t - time) ? k : best), 0);
}

function show(index) {
  const moment = moments[index], [x, y, yaw] = moment.pose, [xx, , yy] = moment.covariance;
  const place = `(${x.toFixed(2)}, ${y.toFixed(2)}, ${(yaw * 180 / Math.PI).toFixed(0)}°) ± ${(100 * Math.sqrt(xx + yy)).toFixed(1)} cm`;
  slider.value = index;
  byId("now").textContent = [`${moment.t.toFixed(1)} s`, moment.state, place, moment.doing].filter(Boolean).join(" · ");
  mapView.show(moment, byId("follow").checked);
  plots.show(moment.t);
}

function goTo(time) {
  clock = time;
  show(nearest(time));
}

function pause() {
  cancelAnimationFrame(playing);
  playing = 0;
  byId("play").textContent = "Play";
}

function play() {
  if (slider.valueAsNumber === moments.length - 1) goTo(0);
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

function addToLegend(name) {
  const [label, box, swatch] = ["label", "input", "i"].map((tag) => document.createElement(tag));
  Object.assign(box, { type: "checkbox", checked: true });
  box.onchange = () => {
    mapView.hidden[box.checked ? "delete" : "add"](name);
    mapView.draw();
  };
  swatch.style.background = LAYERS[name];
  label.append(box, swatch, name);
  byId("legend").append(label);
}

slider.max = moments.length - 1;
slider.oninput = () => {
  clock = moments[slider.valueAsNumber].t;
  show(slider.valueAsNumber);
};
byId("play").onclick = () => (playing ? pause() : play());
byId("zoom-in").onclick = () => mapView.zoom(1.6);
byId("zoom-out").onclick = () => mapView.zoom(1 / 1.6);
byId("fit").onclick = () => mapView.fit();
byId("follow").onchange = () => show(slider.valueAsNumber);
for (const button of document.querySelectorAll("[data-time]")) {
  button.onclick = () => {
    goTo(Number(button.dataset.time));
    byId("frame").scrollIntoView({ block: "center" });
  };
}
mapView.layers().forEach(addToLegend);
show(0);
plots.ready.then(() => (document.body.dataset.ready = "true"));
