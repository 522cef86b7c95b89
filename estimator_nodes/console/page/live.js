// The live view: what the robot does, in words, and the controls that send, stop and nudge it.
"use strict";

const PHASES = {
  idle: ["Ready", "good"], preparing: ["Getting ready", "doubt"], driving: ["Driving", "good"], stopped: ["Stopped", "bad"],
  blocked: ["Blocked", "doubt"], door: ["At a door", "good"], waiting: ["Waiting for help", "doubt"], paused: ["Paused", "doubt"],
  arrived: ["Arrived", "good"], failed: ["Failed", "bad"],
};
const ARROWS = { ArrowUp: "1 0", ArrowDown: "-1 0", ArrowLeft: "0 1", ArrowRight: "0 -1" };

function inWords({ status, localization, ages }) {
  if (!status) return [sentence(localization || "waiting"), localization === "tracking" ? "good" : "doubt", "No navigator runs, so the robot can only be watched."];
  if (ages.navigator > STALE_AFTER) return ["No word", "bad", "The navigator has fallen silent. Check that it runs."];
  const [title, tone] = PHASES[status.phase] ?? [sentence(status.phase), "doubt"], fault = status.fault && sentence(status.fault_text);
  if (status.is_paused) return [title, tone, `${status.is_busy ? `It was ${status.text}.` : "It has no goal."} It stays until you resume it. ${fault}`];
  if (fault && !status.is_busy) return [localization === "tracking" ? "Not ready" : "Finding itself", "doubt", fault];
  if (status.phase === "idle" || status.phase === "arrived") {
    if (status.is_charging) return ["Charging", "good", "It stands in its dock."];
    if (status.phase === "idle") return [title, tone, status.text === "no goal" ? "It has no goal." : sentence(status.text)];
  }
  return [title, tone, sentence(status.text) + (status.phase === "driving" && status.restraint ? `. It slows, since ${status.restraint}.` : "")];
}

function showLive() {
  const { status, pose, covariance } = robot.live, [title, tone, why] = inWords(robot.live), question = robot.missions?.question;
  say("phase", title, `chip ${tone}`);
  say("doing", title);
  say("why", why);
  const mission = robot.missions?.queue.length ? ` Mission: ${robot.missions.doing}.` : "", error = 100 * Math.sqrt(covariance[0] + covariance[2]);
  say("where", robot.live.ages.pose < 1e6 ? `At ${pose[0].toFixed(1)}, ${pose[1].toFixed(1)} m, facing ${degrees(pose[2])}°, ± ${error.toFixed(0)} cm.${mission}` : "");
  byId("battery").hidden = !(status?.charge >= 0);
  if (status) say("battery", `${status.is_charging ? "Charging" : "Battery"} ${Math.round(100 * status.charge)} %`, `chip ${status.charge < 0.2 ? "bad" : ""}`);
  byId("help").hidden = !(question || status?.phase === "waiting");
  byId("decline").hidden = !question;
  say("help-text", question || sentence(status?.text ?? ""));
  const hadFocus = ["pause", "resume"].includes(document.activeElement.id);
  byId("resume").hidden = !(byId("pause").hidden = Boolean(status?.is_paused));
  if (hadFocus) byId(status?.is_paused ? "resume" : "pause").focus();
  byId("cancel").hidden = !(status?.is_busy || robot.missions?.queue[0]?.has_begun);
  say("nudge-hint", robot.is_driven ? "Someone else is driving." : nudge.held && status?.restraint ? sentence(status.restraint) : "Hold to drive slowly. It pauses the robot, which still stops for what it sees.");
  if (byId("follow").ariaPressed === "true" && app.view === "live") view.centre = pose.slice(0, 2);
}

// Commands go out for as long as a control is held. The robot halts by itself when they stop coming.
const nudge = {
  held: null,

  hold(direction) {
    if (this.held === direction || robot.role !== "drive") return;
    this.release();
    this.held = direction;
    const send = () => link.send("drive", "", direction.split(" ").map(Number));
    this.timer = setInterval(send, 50);
    send();
    this.show();
  },

  release() {
    clearInterval(this.timer);
    if (this.held && link.isOpen) link.send("drive", "", [0, 0]);
    this.held = null;
    this.show();
  },

  show() {
    for (const button of byId("pad").children) button.ariaPressed = button.dataset.drive === this.held;
  },
};

function wireLive() {
  const stop = () => {
    nudge.release();
    tools.choose(null);
    link.send("stop");
  };
  byId("stop").onclick = byId("pause").onclick = stop;
  addEventListener("keydown", (event) => event.key === "Escape" && robot.role === "drive" && stop());
  for (const name of ["resume", "cancel", "dock", "confirm"]) byId(name).onclick = () => link.send(name);
  byId("decline").onclick = () => link.send("answer", "no");
  byId("go").onclick = () => byId("place").value && link.send("place", byId("place").value);
  byId("clear").onclick = () => link.send("simulate", "clear", [0, 0, 0]);

  const pad = byId("pad"), pose = () => robot.live?.pose ?? [0, 0, 0];
  pad.onpointerdown = ({ target, button }) => !button && target.dataset.drive && nudge.hold(target.dataset.drive);
  pad.onkeydown = (event) => {
    const direction = ARROWS[event.key] ?? ([" ", "Enter"].includes(event.key) && event.target.dataset.drive);
    if (!direction) return;
    event.preventDefault();
    if (!event.repeat) nudge.hold(direction);
  };
  pad.oncontextmenu = (event) => event.preventDefault();
  pad.onpointerleave = () => nudge.release();
  for (const kind of ["pointerup", "pointercancel", "keyup", "blur", "pagehide", "visibilitychange", "hashchange"]) addEventListener(kind, () => nudge.release());

  const onThisFloor = (use) => (...given) => (app.floor === app.robotsFloor ? use(...given) : toast("The robot is on another floor. Send it to a place."));
  const add = (name, hint, aims, use) => (tools.all[name] = { hint, aims, use: onThisFloor(use) });
  add("goal", "Click where it should go. Drag to choose its heading too.", true, ([x, y], yaw) => link.send("goal", "", [x, y, yaw ?? Math.atan2(y - pose()[1], x - pose()[0])]));
  add("pose", "Press where the robot really is, and drag the way it faces.", true, (place, yaw) => link.send("pose", "", [...place, yaw ?? pose()[2]]));
  add("carry", "Click where to put it down. It will not be told.", true, (place, yaw) => link.send("simulate", "carry", [...place, yaw ?? pose()[2]]));
  add("obstacle", "Click where a box should stand. It shows only to the robot's sensors.", false, (place) => link.send("simulate", "obstacle", [...place, 0]));
  add("person", "Click where someone should start walking.", false, (place) => link.send("simulate", "person", [...place, 0]));
}
