// Everything from the rig is put into the page as text, never as markup.
const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
const element = (tag, textContent, className = "") => Object.assign(document.createElement(tag), { textContent, className });
const viewButtons = [...document.querySelectorAll("[data-view]")];
const framing = { view: "restored", zoom: false, x: 0.5, y: 0.5, wipe: 0.5 };
const bestFocus = { mono: 0, color: 0 };
let status = {};
let toastTimer;
let lastPicture = {};
let shownSize; // the element has none while the next picture loads

// Talking to the rig

async function ask(path, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000), ...options });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { refused: true });
  return response;
}

async function change(values) {
  try {
    const options = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(values) };
    toast((await (await ask("api/control", options)).json()).messages.join(" "));
    await showStatus();
  } catch (error) {
    toast(error.refused ? error.message : "The rig did not answer, so this may not have been done.");
  }
}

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

// Showing

function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: !text });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 6000);
}

function fill(id, value, usable = true) {
  if (!$(id).dataset.editing) $(id).value = typeof value === "number" ? +value.toFixed(2) : (value ?? "");
  $(id).disabled = !usable || value == null;
}

function list(id, entries) {
  const key = JSON.stringify(entries); // a screen reader would read an unchanged list out again
  if ($(id).dataset.key !== key) $(id).replaceChildren(...entries.map((entry) => element(...entry)));
  $(id).dataset.key = key;
}

function duration(seconds) {
  return seconds < 120 ? `${Math.floor(seconds)} s` : seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

async function showPicture() {
  const [picture, stage] = [$("picture"), $("stage")];
  const density = framing.zoom ? 1 : Math.min(devicePixelRatio, 2);
  const side = (length) => Math.min(Math.max(Math.round(length * density), 16), 2048);
  const query = { ...framing, width: side(stage.clientWidth), height: side(stage.clientHeight) };
  const plain = `api/frame.jpg?${new URLSearchParams(query)}`;
  const response = await ask(plain === lastPicture.plain ? `${plain}&after=${lastPicture.index}` : plain);
  if (response.status === 204) return sleep(100);
  lastPicture = { plain, index: response.headers.get("x-index") };
  const old = picture.src;
  picture.src = URL.createObjectURL(await response.blob());
  await picture.decode().finally(() => URL.revokeObjectURL(old));
  shownSize = [picture.naturalWidth, picture.naturalHeight];
  picture.classList.toggle("zoomed", query.zoom);
  Object.assign(picture, { hidden: false }).dataset.shown = query.view;
}

async function showMeters() {
  for (const [role, meter] of Object.entries(await (await ask("api/meters")).json())) {
    const canvas = $(role).querySelector("canvas");
    const [pen, tallest, width] = [canvas.getContext("2d"), Math.max(...meter.histogram), canvas.width / meter.histogram.length];
    pen.clearRect(0, 0, canvas.width, canvas.height);
    meter.histogram.forEach((share, bin) => {
      pen.fillStyle = bin === meter.histogram.length - 1 ? "#ff7b72" : "#949aa3";
      pen.fillRect(bin * width, canvas.height, width, -canvas.height * Math.sqrt(share / tallest));
    });
    bestFocus[role] = Math.max(meter.focus, bestFocus[role] * 0.99);
    $(role).querySelector("figcaption").replaceChildren(
      element("span", `Focus ${meter.focus.toFixed(0)} (peak ${bestFocus[role].toFixed(0)})`),
      element("span", `${(100 * meter.white).toFixed(1)}% clipped white`, meter.white > 0.02 ? "clips" : ""),
      element("span", `${(100 * meter.black).toFixed(1)}% clipped black`, meter.black > 0.1 ? "clips" : ""),
    );
  }
}

function showHealth({ cameras, recording, playback, preset, estimates, lost, unpaired, messages }) {
  const away = !status.resting && Object.entries(cameras ?? {}).find(([, camera]) => !camera.connected);
  const stalled = cameras && !status.resting && (!status.pairs || status.capture_fps < 0.5);
  document.body.className = away || stalled ? "trouble" : "";
  $("link").textContent = away ? `No ${away[0] === "mono" ? "mono" : "colour"} camera` : stalled ? "No frames" : playback ? "Replay" : status.resting ? "Resting" : status.watching?.now ? "Recording an event" : "Live";
  const p95 = (series, digits) => (series.p95 == null ? "–" : `${series.p95.toFixed(digits)} ms`);
  // A run keeps its rows from start to end, so that no figure moves.
  const rows = {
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

function showControls({ cameras, look, recording, playback, guide, preset, estimates }) {
  const shown = { exposing: cameras, look, record: recording, snapshot: preset, playback, guide, watching: status.watching, save: status.unsaved != null };
  for (const [id, present] of Object.entries(shown)) $(id).hidden = !present;
  for (const button of viewButtons) button.disabled = !preset && !["mono", "color", "change"].includes(button.dataset.view);
  document.querySelector("[data-view=change]").hidden = !status.watching;
  document.title = $("name").textContent = status.name ?? "duolux";
  if (!preset && framing.view === "restored") frame({ view: "mono" });
  $("save").disabled = !status.unsaved;
  Object.assign($("record"), { textContent: recording?.file ? "Stop recording" : "Record", ariaPressed: Boolean(recording?.file) });
  if (cameras) {
    const exposure = cameras.mono.exposure_us ?? cameras.color.exposure_us;
    Object.assign($("auto"), { checked: status.auto_exposure, disabled: status.auto_exposure == null });
    fill("exposure", exposure && exposure / 1000);
    for (const [role, camera] of Object.entries(cameras)) {
      fill(`${role}-gain`, camera.gain_db);
      $(role).querySelector(".hint").textContent = camera.name;
    }
  }
  if (look) {
    const fixed = Array.isArray(look.white_balance);
    const [red, green, blue] = fixed ? look.white_balance : estimates.white_balance;
    fill("preset", preset);
    fill("memory", String(look.memory_s ?? ""));
    fill("balance", fixed ? "fixed" : look.white_balance, look.linear);
    fill("red", red / green, look.linear);
    fill("blue", blue / green, look.linear);
  }
  if (playback) {
    Object.assign($("seek"), { min: playback.first, max: playback.last });
    fill("seek", playback.position, playback.seekable);
    $("back").disabled = !playback.seekable;
    $("pause").textContent = playback.paused ? "Play" : "Pause";
    $("position").textContent = `${playback.position} / ${playback.last}`;
  }
  if (guide) {
    $("views").textContent = `${guide.views} of ${guide.enough} views`;
    $("advice").textContent = guide.advice;
    for (const [kind, prefix] of [["places", ""], ["tilts", "face "]])
      list(kind, Object.entries(guide[kind]).map(([name, seen]) => ["span", `${seen ? "✓ " : ""}${prefix}${name}`, seen ? "seen" : ""]));
  }
}

async function showEvents() {
  if (!status.watching) return;
  const events = await (await ask("api/events")).json();
  const key = JSON.stringify(events);
  if ($("events").dataset.key === key) return;
  $("events").dataset.key = key;
  $("events").replaceChildren(
    ...events.map(({ number, start, duration_s, has_picture }) => {
      const [item, href] = [element("li", `${start.slice(5, 19).replace("T", " ")}, ${duration(+duration_s)}`), `api/events/${number}.jpg`];
      const link = Object.assign(element("a"), { href, target: "_blank" });
      link.append(Object.assign(element("img"), { src: href, alt: "The event's best moment", loading: "lazy" }));
      if (has_picture) item.prepend(link);
      return item;
    }),
  );
}

async function showStatus() {
  status = await (await ask("api/status")).json();
  showHealth(status);
  showControls(status);
}

function showOffline(error) {
  document.body.className = "offline";
  $("link").textContent = error.refused ? error.message : "No connection. Retrying";
}

// Acting

function frame(values) {
  Object.assign(framing, values);
  for (const axis of ["x", "y"]) framing[axis] = Math.min(Math.max(framing[axis], 0), 1);
  for (const button of viewButtons) button.ariaPressed = button.dataset.view === framing.view;
  $("zoom").ariaPressed = framing.zoom;
  $("wiping").hidden = framing.view !== "wipe";
  $("legend").hidden = framing.view !== "confidence";
  $("change-legend").hidden = framing.view !== "change";
}

const gains = () => [+$("red").value, 1, +$("blue").value];
const edits = {
  exposure: (value) => ({ exposure_us: 1000 * value }),
  "mono-gain": (value) => ({ mono_gain_db: +value }),
  "color-gain": (value) => ({ color_gain_db: +value }),
  preset: (preset) => ({ preset }),
  memory: (value) => ({ memory_s: value === "" ? null : +value }),
  balance: (value) => ({ white_balance: value === "fixed" ? gains() : value }),
  red: () => ({ white_balance: gains() }),
  blue: () => ({ white_balance: gains() }),
  seek: (value) => ({ seek: +value }),
};
for (const [id, edit] of Object.entries(edits)) {
  const input = $(id); // the rig's own value must not replace what is being typed or dragged
  input.oninput = input.onfocus = () => (input.dataset.editing = "yes");
  input.onblur = () => delete input.dataset.editing;
  input.onchange = () => {
    delete input.dataset.editing;
    const meansDefault = input.placeholder && !input.validity.badInput; // when it is empty
    if (input.value !== "" || meansDefault) change(edit(input.value));
  };
}
const presses = {
  auto: () => ({ auto_exposure: $("auto").checked }),
  snapshot: () => ({ snapshot: true }),
  record: () => ({ record: !status.recording.file }),
  save: () => ({ save: true }),
  pause: () => ({ paused: !status.playback.paused }),
  back: () => ({ step: -1 }),
  step: () => ({ step: 1 }),
};
for (const [id, press] of Object.entries(presses)) $(id).onclick = () => change(press());
for (const button of viewButtons) button.onclick = () => frame({ view: button.dataset.view });
$("zoom").onclick = () => frame({ zoom: !framing.zoom });
$("wipe").oninput = () => frame({ wipe: +$("wipe").value });
$("picture").onclick = ({ offsetX, offsetY, target: { clientWidth, clientHeight } }) => {
  const [width, height] = shownSize;
  const scale = Math.min(clientWidth / width, clientHeight / height);
  const [x, y] = [(offsetX - clientWidth / 2) / scale / width, (offsetY - clientHeight / 2) / scale / height];
  frame(framing.zoom ? { zoom: false } : { zoom: true, x: x + 0.5, y: y + 0.5 });
};
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, [type=number]")) return;
  const pan = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (pan && framing.zoom && !event.target.matches("input")) {
    event.preventDefault();
    frame({ x: framing.x + pan[0] / 20, y: framing.y + pan[1] / 20 });
  }
  const button = [...document.querySelectorAll("[aria-keyshortcuts]")].find((each) => each.ariaKeyShortcuts === event.key.toLowerCase());
  if (button?.offsetParent && !event.repeat) button.click();
};

history.replaceState(null, "", location.pathname); // the token now lives in a cookie
frame({});
forever(showStatus, 500, showOffline);
forever(showPicture, 0);
forever(showMeters, 400);
forever(showEvents, 1000);
