// The connection to the robot, and helpers that put text on the page as text.
"use strict";

const byId = (id) => document.getElementById(id);
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const degrees = (yaw) => Math.round(Math.atan2(Math.sin(yaw), Math.cos(yaw)) * 180 / Math.PI);
const robot = { live: null, route: [], missions: null, health: [], role: "watch" }; // the newest of each part
const STALE_AFTER = 1; // s

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

function say(id, text, className) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

// The element that had the focus gets it back, by its `name`.
function refill(id, children) {
  const parent = byId(id), name = parent.contains(document.activeElement) && document.activeElement.name;
  parent.replaceChildren(...children);
  if (name) [...parent.querySelectorAll("[name]")].find((element) => element.name === name)?.focus();
}

function toast(text) {
  const box = byId("toasts"), note = make("p", {}, sentence(text));
  if (box.lastChild?.textContent === note.textContent) return;
  box.append(note);
  if (box.children.length > 3) box.firstChild.remove();
  setTimeout(() => note.remove(), 6000);
}

async function request(path, query = {}, body) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, body ? { method: "POST", body } : {});
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.headers.get("Content-Type")?.includes("json") ? response.json() : null;
}

const link = {
  socket: null, heardAt: -Infinity, lag: Infinity, commands: 0,

  // `onNews` gets the names of the parts that have changed.
  open(onNews, onClose) {
    const socket = (this.socket = new WebSocket(`${location.origin.replace("http", "ws")}${location.pathname}socket`));
    this.heardAt = performance.now();
    this.lag = Infinity;
    socket.onclose = () => {
      socket.onclose = socket.onmessage = null;
      onClose();
    };
    socket.onmessage = ({ data, timeStamp }) => {
      const news = JSON.parse(data);
      if ("reply" in news) return news.error && toast(news.error);
      Object.assign(robot, news);
      this.heardAt = timeStamp;
      this.lag = Math.min(this.lag + 0.001, timeStamp / 1000 - news.sent); // the clocks' offset, by the quickest frame
      onNews(Object.keys(news));
      socket.send(JSON.stringify({ seen: news.frame }));
    };
  },

  get isOpen() {
    return this.socket?.readyState === WebSocket.OPEN;
  },

  // Seconds since the robot's side made the picture.
  get age() {
    return this.isOpen && robot.live && this.lag < Infinity ? performance.now() / 1000 - this.lag - robot.live.at : Infinity;
  },

  // A connection can die without a word.
  dropIfSilent() {
    const { socket } = this;
    if (!socket?.onclose || performance.now() - this.heardAt < 5000) return;
    socket.close();
    socket.onclose();
  },

  send(name, text = "", numbers = []) {
    if (!this.isOpen) return toast(`There is no connection to the robot.${name === "stop" ? " Use its own emergency stop." : ""}`);
    this.socket.send(JSON.stringify({ do: name, text, numbers, sent: robot.sent, ...(name === "drive" ? {} : { id: ++this.commands }) }));
  },
};
