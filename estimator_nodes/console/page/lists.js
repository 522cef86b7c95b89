// The views that are lists: missions, health and the journal.
"use strict";

const LEVELS = [["OK", "good"], ["Warning", "doubt"], ["Error", "bad"], ["Silent", "bad"]];
const TROUBLES = ["stop", "lost", "goal failed", "step failed", "alert", "finding", "incident"];

const described = (title, ...lines) => make("div", { className: "grow" }, make("strong", {}, title), ...lines.map((line) => make("p", { className: "hint" }, line)));
const nothing = (text) => [make("li", { className: "hint" }, text)];

function showMissions() {
  const { queue = [], waiting = 0, doing } = robot.missions ?? {}, first = queue.filter((one) => one.has_begun).length;
  const button = (text, label, name, act, isOff) => make("button", { name, ariaLabel: label, onclick: act, disabled: isOff || robot.role !== "drive" }, text);
  const rounds = (count) => (count < 0 ? ", repeats" : count > 1 ? `, ${count} rounds` : "");
  const rows = queue.map(({ number, name, priority, has_begun, step, steps, rounds: left }, k) => make("li", {},
    described(name, `${has_begun ? `Step ${step + 1} of ${steps}` : "Waiting"}, priority ${priority}${rounds(left)}`),
    ...(has_begun ? [] : [["↑", "earlier", k - 1], ["↓", "later", k + 1]].map(([sign, word, index]) =>
      button(sign, `Do ${name} ${word}`, `${word} ${number}`, () => link.send("move", String(number), [index]), index < first || index >= queue.length))),
    button("Cancel", `Cancel ${name}`, `cancel ${number}`, () => link.send("drop", String(number)))));
  refill("queue", rows.length ? rows : nothing("No mission is waiting."));
  say("mission-doing", robot.missions ? (doing === "no mission" ? "" : sentence(doing)) : "The mission executor does not run.");
  say("queued", String(waiting));
  byId("queued").hidden = !waiting;
  const offered = (app.about?.missions ?? []).map(({ name, steps, rounds: count }) => make("li", {},
    described(name, sentence(steps.slice(0, 12).join(" → ") + (steps.length > 12 ? " …" : "") + rounds(count))),
    Object.assign(button(queue.length ? "Queue" : "Start", `Start ${name}`, `start ${name}`, () => link.send("start", name)), { className: "primary" })));
  refill("catalogue", offered.length ? offered : nothing(app.about?.problems.join(" ") || "There are none. Write them in the missions file, and reload this page."));
}

function showHealth() {
  const rows = [...robot.health].sort((a, b) => b.level - a.level), troubles = rows.filter((one) => one.level).length;
  say("troubles", String(troubles));
  byId("troubles").hidden = !troubles;
  if (app.view !== "health" || !getSelection().isCollapsed) return;
  refill("diagnostics", rows.map(({ name, level, text, findings }) => {
    const [word, tone] = LEVELS[level] ?? LEVELS[3];
    return make("li", {}, described(name, sentence(text), ...findings.map(sentence)), make("span", { className: `chip ${tone}` }, word));
  }));
}

async function showJournal(date) {
  const { days, events, figures, left_out } = await request("api/day", date ? { date } : {});
  byId("day").replaceChildren(...days.map((day) => new Option(day, day, false, day === figures.day)));
  const { done, failed } = figures?.tasks ?? {};
  say("figures", figures ? `Tasks: ${done} done, ${failed} failed. ${figures.metres.toFixed(0)} m driven.${left_out ? ` The first ${left_out} entries are left out.` : ""}` : "");
  const rows = events.reverse().map(({ time, kind, text, data }) => make("li", {},
    make("time", {}, new Date(1000 * time).toLocaleTimeString([], { hour12: false })),
    make("div", { className: "grow" }, make("span", { className: `chip ${TROUBLES.includes(kind) || data.outcome === "failed" ? "doubt" : ""}` }, [kind, data.outcome].filter(Boolean).join(" ")), " ", sentence(text)),
    kind === "incident" && make("a", { href: `incident/${encodeURIComponent(data.name)}`, target: "_blank", className: "chip" }, "Replay")));
  refill("events", rows.length ? rows : nothing("The journal is empty."));
}
