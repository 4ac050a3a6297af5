// The fields and buttons that change the run.
import { $, ask, element, toast } from "./page.js";
import { frame, framing } from "./picture.js";

const LOOK = ["exposure_ev", "saturation", "sharpen", "rotate"];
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
  ...Object.fromEntries(LOOK.map((name) => [name, (value) => ({ [name]: +value })])),
};
const typed = new Set(); // fields whose values have not been sent
const sent = new Map(); // those of the cameras, which may take another value than they were given
let [status, refresh, queue, waiting, isDragging, isSeekDue] = [{}, null, Promise.resolve(), 0, false, false];

// One at a time and in order, so that none overtakes another. `values` is called when its turn has come.
function change(values, tell = (text, failed) => (text || failed) && toast(text, failed)) {
  waiting++;
  return (queue = queue.then(async () => {
    try {
      const options = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(values()) };
      tell((await (await ask("api/control", options)).json()).messages.join(" "), false);
    } catch (error) {
      tell(error.refused ? error.message : "The rig did not answer, so this may not have been done.", true);
    }
    if (!--waiting) await refresh().catch(() => {});
  }));
}

function note(input, text, failed = false) {
  input.ariaInvalid = failed;
  input.parentNode.querySelector(".note")?.remove();
  if (!text) return;
  input.after(Object.assign(element("span", text, "note"), { role: "alert" }));
  input.parentNode.scrollIntoView({ block: "nearest" });
}

const words = (input) => input.parentNode.firstChild.textContent.trim().split(", ");

// Gives false for a value that is refused here.
function send(input) {
  const [name, unit] = words(input);
  typed.delete(input);
  sent.delete(input);
  if (!input.validity.valid || (input.value === "" && !input.placeholder)) {
    note(input, `${name} must be from ${input.min} to ${input.max}${unit ? ` ${unit}` : ""}. It was not changed.`, true);
    return false;
  }
  note(input, "");
  const [values, value] = [edits[input.id](input.value), +input.value];
  change(() => values, (text, failed) => {
    note(input, text, failed);
    if (!text && $("exposing").contains(input)) sent.set(input, value);
  });
  return true;
}

function fill(id, value, usable = true) {
  const input = $(id); // the rig's own value must not replace what is being typed
  const isKept = typed.has(input) || waiting || (input.ariaInvalid === "true" && document.activeElement === input);
  const text = String(typeof value === "number" ? +value.toPrecision(4) : (value ?? ""));
  if (!isKept && input.value !== text && (document.activeElement !== input || !input.dataset.untouched)) input.value = text;
  input.disabled = !usable || value == null;
  if (sent.has(input) && !isKept) {
    const isOther = !status.auto_exposure && Math.abs(value - sent.get(input)) > 0.02 * Math.abs(value) + 0.05;
    const remark = isOther ? `The camera chose ${text} ${words(input)[1]}, not ${sent.get(input)}.` : "";
    if (remark !== (input.parentNode.querySelector(".note")?.textContent ?? "")) note(input, remark);
  }
}

export function showControls(now) {
  const { cameras, look, recording, playback, preset, estimates } = (status = now);
  const shown = { exposing: cameras, look, record: recording, snapshot: true, playback, save: status.unsaved != null };
  for (const [id, present] of Object.entries(shown)) $(id).hidden = !present;
  for (const button of document.querySelectorAll("[data-view]")) button.disabled = !preset && !["mono", "color", "change"].includes(button.dataset.view);
  document.querySelector("[data-view=change]").hidden = !status.watching;
  if (!preset && framing.view === "restored") frame({ view: "mono" });
  $("save").disabled = !(status.unsaved || typed.size || waiting);
  Object.assign($("record"), { textContent: recording?.file ? "Stop" : "Record", ariaPressed: Boolean(recording?.file) });
  if (cameras) {
    const exposure = cameras.mono.exposure_us ?? cameras.color.exposure_us;
    if (!waiting) Object.assign($("auto"), { checked: status.auto_exposure, disabled: status.auto_exposure == null });
    if (status.auto_exposure) sent.clear();
    fill("exposure", exposure && exposure / 1000);
    for (const [role, camera] of Object.entries(cameras)) fill(`${role}-gain`, camera.gain_db);
  }
  if (look) {
    const fixed = Array.isArray(look.white_balance);
    const [red, green, blue] = fixed ? look.white_balance : estimates.white_balance;
    fill("preset", preset);
    fill("memory", String(look.memory_s ?? ""));
    fill("balance", fixed ? "fixed" : look.white_balance, look.linear);
    fill("red", +(red / green).toFixed(2), look.linear);
    fill("blue", +(blue / green).toFixed(2), look.linear);
    for (const name of LOOK) fill(name, name === "rotate" ? (look.rotate + 360) % 360 : look[name]);
  }
  if (playback) {
    Object.assign($("seek"), { min: playback.first, max: playback.last });
    $("seek").disabled = $("back").disabled = !playback.seekable;
    $("pause").textContent = playback.paused ? "Play" : "Pause";
    if (playback.paused) showPosition(playback.position, true);
  }
}

// While it plays, the thumb follows the picture. While it is paused, the picture follows the thumb.
export function showPosition(index, paused = false) {
  if (index == null || status.playback?.paused !== paused || waiting || isDragging) return;
  $("seek").value = index;
  $("position").textContent = `${index} / ${status.playback.last}`;
}

export function afterChange(action) {
  refresh = action;
}

for (const id of Object.keys(edits)) {
  const input = $(id);
  input.oninput = () => {
    typed.add(input);
    $("save").disabled = false;
  };
  input.onfocus = () => (input.dataset.untouched = "yes");
  input.onchange = () => {
    delete input.dataset.untouched;
    if (typed.has(input)) send(input);
  };
  input.onblur = input.onchange;
}
const presses = {
  auto: () => ({ auto_exposure: $("auto").checked }),
  snapshot: () => ({ snapshot: { view: framing.view, wipe: framing.wipe } }),
  record: () => ({ record: !status.recording.file }),
  save: () => ({ save: true }),
  pause: () => ({ paused: !status.playback.paused }),
  back: () => ({ step: -1 }),
  step: () => ({ step: 1 }),
};
for (const [id, press] of Object.entries(presses))
  $(id).onclick = () => {
    [...typed].forEach(send); // on a phone, a tap on a button need not end the typing
    const [values, refused] = [press(), document.querySelector("[aria-invalid=true]")];
    const tellSaved = (text, failed) => toast(failed ? `Nothing was saved. ${text}` : text, failed);
    if (id !== "save" || !refused) return change(() => values, id === "save" ? tellSaved : undefined);
    tellSaved(refused.nextSibling.textContent, true);
    note(refused, "");
  };
$("seek").onpointerdown = () => (isDragging = true);
onpointerup = onpointercancel = () => (isDragging = false);
$("seek").oninput = () => {
  $("position").textContent = `${$("seek").value} / ${status.playback.last}`;
  if (!isSeekDue) change(() => ((isSeekDue = false), { seek: +$("seek").value, paused: true }));
  isSeekDue = true;
};
$("toast").onclick = () => toast("");
