// Keeps the page up to date: the meters, health, the guide and the events.
import { afterChange, showControls, showPosition } from "./controls.js";
import { $, ask, element, sleep } from "./page.js";
import { frame, framing, showPicture } from "./picture.js";

const bestFocus = { mono: 0, color: 0 };
const dismissed = new Set();
let [status, asked, answered] = [{}, 0, 0];

async function forever(step, pauseMs, onError = () => {}) {
  for (;;) {
    try {
      if (!document.hidden) await step();
      await sleep(document.hidden ? 500 : pauseMs);
    } catch (error) {
      onError(error);
      await sleep(1000);
    }
  }
}

function list(id, entries) {
  const key = JSON.stringify(entries); // a screen reader would read an unchanged list out again
  if ($(id).dataset.key !== key) $(id).replaceChildren(...entries.map((entry) => element(...entry)));
  $(id).dataset.key = key;
}

function duration(seconds) {
  return seconds < 120 ? `${Math.floor(seconds)} s` : seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

async function showMeters() {
  for (const [role, meter] of Object.entries(await (await ask("api/meters")).json())) {
    const [canvas, figure, peak, clipped] = $(role).querySelectorAll("canvas, b, .peak, .clipped");
    const [pen, tallest, width] = [canvas.getContext("2d"), Math.max(...meter.histogram), canvas.width / meter.histogram.length];
    pen.clearRect(0, 0, canvas.width, canvas.height);
    meter.histogram.forEach((share, bin) => {
      pen.fillStyle = bin === meter.histogram.length - 1 ? "#ff7b72" : "#949aa3";
      pen.fillRect(bin * width, canvas.height, width, -canvas.height * Math.sqrt(share / tallest));
    });
    bestFocus[role] = Math.max(meter.focus, bestFocus[role] * 0.995);
    figure.textContent = meter.too_dark ? "–" : meter.focus.toFixed(1);
    peak.textContent = meter.too_dark ? "Too dark or plain to tell" : `Best of late ${bestFocus[role].toFixed(1)}`;
    clipped.textContent = `${(100 * meter.white).toFixed(1)}% white, ${(100 * meter.black).toFixed(0)}% black`;
    clipped.classList.toggle("clips", meter.white > 0.02 || meter.black > 0.1);
  }
}

// The newest warning stands on the picture, and the headline is red, until it is over or has been tapped.
function showHeadline({ cameras, playback, messages }) {
  const away = !status.resting && Object.entries(cameras ?? {}).find(([, camera]) => !camera.connected);
  const stalled = cameras && !status.resting && (!status.pairs || status.capture_fps < 0.5);
  const key = ({ elapsed_s, text }) => `${elapsed_s} ${text}`;
  const warning = messages.findLast((own) => own.holds && own.level === "warning" && !dismissed.has(key(own)));
  const state = playback ? "Replay" : status.resting ? "Resting" : status.watching?.now ? "Recording an event" : "Live";
  document.title = $("name").textContent = status.name ?? "duolux";
  document.body.className = away || stalled || warning ? "trouble" : "";
  $("link").textContent = away ? `No ${away[0] === "mono" ? "mono" : "colour"} camera` : stalled ? "No frames" : warning ? `${state}: warning` : state;
  Object.assign($("alert"), { hidden: !warning, className: "warning", onclick: () => dismissed.add(key(warning)) && showHeadline(status) });
  if ($("alert").textContent !== (warning?.text ?? "")) $("alert").textContent = warning?.text ?? "";
}

function showHealth({ cameras, recording, preset, estimates, lost, unpaired, messages }) {
  const p95 = (series, digits) => (series.p95 == null ? "–" : `${series.p95.toFixed(digits)} ms`);
  // A run keeps its rows from start to end, so that no figure moves.
  const rows = {
    Mono: cameras?.mono.name,
    Colour: cameras?.color.name,
    "Frame rate": preset ? `${status.fps.toFixed(1)} of ${status.capture_fps.toFixed(1)} fps` : `${status.capture_fps.toFixed(1)} fps`,
    Latency: cameras && preset && p95(status.latency_ms, 0),
    Skew: p95(status.skew_ms, 1),
    λ: preset && estimates.gain.toFixed(2),
    "Colour resolution": cameras && preset && `${100 * status.color_scale}%`,
    "Not restored": cameras && preset && `${status.skipped} of ${status.pairs}`,
    Lost: `${lost.mono} mono, ${lost.color} colour`,
    Unpaired: `${unpaired.mono} mono, ${unpaired.color} colour`,
    "Disk time left": recording && (recording.seconds_left == null ? "–" : duration(recording.seconds_left)),
    Recording: recording && (recording.file ? `${recording.pairs} pairs in ${recording.file}` : "off"),
  };
  list("health", Object.entries(rows).flatMap(([name, value]) => (value ? [["dt", name], ["dd", value]] : [])));
  showMessages(messages.filter(({ holds }) => holds).slice(-4));
}

function showMessages(messages) {
  const wanted = new Map(messages.map(({ elapsed_s, text, level }) => [`At ${duration(elapsed_s)}: ${text}`, level]));
  for (const item of $("messages").querySelectorAll("li:not(.fading)"))
    if (!wanted.delete(item.textContent)) {
      item.classList.add("fading");
      setTimeout(() => item.remove(), 1000);
    }
  for (const [text, level] of wanted) $("messages").prepend(element("li", text, level));
}

function showGuide({ guide }) {
  if (($("guide").hidden = !guide)) return;
  $("views").textContent = `${guide.views} of ${guide.enough} views`;
  $("advice").textContent = guide.advice;
  for (const [kind, prefix] of [["places", ""], ["tilts", "face "]])
    list(kind, Object.entries(guide[kind]).map(([name, seen]) => ["span", `${seen ? "✓ " : ""}${prefix}${name}`, seen ? "seen" : ""]));
}

async function showEvents() {
  if (($("watching").hidden = !status.watching)) return;
  const events = await (await ask("api/events")).json();
  const key = JSON.stringify(events);
  if ($("events").dataset.key === key) return;
  $("events").dataset.key = key;
  $("events").replaceChildren(
    ...events.map(({ number, start, duration_s, has_picture }) => {
      const [item, href] = [element("li", `${start.slice(5, 19).replace("T", " ")}, ${duration(+duration_s)}`), `api/events/${number}.jpg`];
      if (!has_picture) return item;
      const link = Object.assign(element("a"), { href, target: "_blank" });
      link.append(Object.assign(element("img"), { src: href, alt: "The event's best moment", loading: "lazy" }));
      item.prepend(link);
      return item;
    }),
  );
}

async function showStatus() {
  const turn = ++asked;
  const answer = await (await ask("api/status")).json();
  if (turn < answered) return; // a later one has overtaken it
  [status, answered] = [answer, turn];
  for (const show of [showHeadline, showHealth, showGuide, showControls]) show(status);
}

function showOffline(error) {
  document.body.className = "offline";
  $("link").textContent = error.refused ? "Refused" : "No connection";
  Object.assign($("alert"), { textContent: error.refused ? error.message : "The rig does not answer. Retrying.", hidden: false, onclick: null });
}

document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, [type=number]")) return;
  const pan = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (pan && framing.zoom && !event.target.matches("input")) {
    event.preventDefault();
    frame({ x: framing.x + pan[0] / 20, y: framing.y + pan[1] / 20 });
  }
  const button = [...document.querySelectorAll("[aria-keyshortcuts]")].find((each) => each.ariaKeyShortcuts === event.key.toLowerCase());
  if (button?.offsetParent && (!event.repeat || ",.".includes(event.key))) button.click();
};

history.replaceState(null, "", location.pathname); // the token now lives in a cookie
$("fold").open = innerWidth >= 640 && innerHeight > 480;
afterChange(showStatus);
forever(showStatus, 500, showOffline);
forever(async () => showPosition(await showPicture()), 0);
forever(showMeters, 300);
forever(showEvents, 1000);
