// The picture: which view, and which part of it.
import { $, ask, clamp, sleep } from "./page.js";

const MOST_SCALE = 8;
const [picture, stage] = [$("picture"), $("stage")];
const viewButtons = [...document.querySelectorAll("[data-view]")];
const fingers = new Map();
export const framing = { view: "restored", zoom: false, scale: 1, x: 0.5, y: 0.5, wipe: 0.5, peaking: false };
let shown = { size: [1, 1] }; // the framing of the picture that is there, with its address, index and whole size
let travel = 0; // of the fingers, since the first came down

const sides = () => [stage.clientWidth, stage.clientHeight];
const fittingScale = () => Math.min(...sides().map((side, axis) => side / shown.size[axis]));

export function frame(values) {
  Object.assign(framing, values);
  ["x", "y"].forEach((name, axis) => {
    const half = Math.min(sides()[axis] / framing.scale / shown.size[axis] / 2, 0.5);
    framing[name] = framing.zoom ? clamp(framing[name], half, 1 - half) : 0.5;
  });
  for (const button of viewButtons) button.ariaPressed = button.dataset.view === framing.view;
  for (const part of document.querySelectorAll("[data-for]")) part.hidden = part.dataset.for !== framing.view;
  for (const name of ["zoom", "peaking"]) $(name).ariaPressed = framing[name];
  follow();
}

// Until the next picture comes, the last one moves with the fingers.
function follow() {
  const [before, now] = [shown, framing].map((own) => (own.zoom ? own.scale : fittingScale()));
  const [x, y] = ["x", "y"].map((name, axis) => ((shown[name] ?? 0.5) - framing[name]) * shown.size[axis] * now);
  picture.style.transform = `translate(${x}px, ${y}px) scale(${now / before})`;
}

// Gives the index of the pair that is then shown.
export async function showPicture() {
  const asked = { ...framing };
  const density = Math.min(devicePixelRatio, 2, 2048 / Math.max(...sides()));
  const [width, height] = sides().map((side) => clamp(Math.round(side * density), 16, 2048));
  const plain = `api/frame.jpg?${new URLSearchParams({ ...asked, scale: asked.scale * density, width, height })}`;
  const response = await ask(plain === shown.plain ? `${plain}&after=${shown.index}` : plain);
  if (response.status === 204) return sleep(100);
  const next = Object.assign(new Image(), { src: URL.createObjectURL(await response.blob()) });
  await next.decode();
  URL.revokeObjectURL(picture.src);
  shown = { ...asked, plain, index: +response.headers.get("x-index"), size: response.headers.get("x-size").split("x").map(Number) };
  const length = (pixels) => (asked.zoom ? `${pixels * Math.max(asked.scale, 1 / density)}px` : "");
  Object.assign(picture.style, { width: length(next.naturalWidth), height: length(next.naturalHeight) });
  Object.assign(picture, { src: next.src, hidden: false, className: asked.zoom ? "zoomed" : "" }).dataset.shown = asked.view;
  frame({});
  return shown.index;
}

// What lay under the point `from` comes to lie under `to`, at a size that has grown by that factor.
function move(from, to, growth = 1) {
  const [box, least] = [stage.getBoundingClientRect(), Math.min(fittingScale(), 1)];
  const before = framing.zoom ? framing.scale : fittingScale();
  const scale = clamp(before * growth, least, MOST_SCALE);
  const middle = [box.x + box.width / 2, box.y + box.height / 2];
  const [x, y] = [framing.x, framing.y].map((own, axis) => own + ((from[axis] - middle[axis]) / before - (to[axis] - middle[axis]) / scale) / shown.size[axis]);
  frame({ zoom: growth === 1 ? framing.zoom : scale > least, scale, x, y });
}

function grip() {
  const points = [...fingers.values()];
  const middle = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
  return [middle, (points.length > 1 && Math.hypot(points[0][0] - points[1][0], points[0][1] - points[1][1])) || 1];
}

stage.onpointerdown = ({ pointerId, clientX, clientY }) => {
  travel = fingers.size ? Infinity : 0;
  fingers.set(pointerId, [clientX, clientY]);
  stage.setPointerCapture(pointerId);
};
stage.onpointermove = ({ pointerId, clientX, clientY }) => {
  if (!fingers.has(pointerId)) return;
  const [from, spread] = grip();
  fingers.set(pointerId, [clientX, clientY]);
  const [to, newSpread] = grip();
  travel += Math.hypot(to[0] - from[0], to[1] - from[1]);
  move(from, to, newSpread / spread);
};
stage.onpointerup = stage.onpointercancel = ({ pointerId }) => fingers.delete(pointerId);
stage.onclick = ({ clientX, clientY }) => {
  if (travel > 8) return;
  const box = stage.getBoundingClientRect();
  const [x, y] = [clientX - box.x, clientY - box.y].map((own, axis) => 0.5 + (own - sides()[axis] / 2) / fittingScale() / shown.size[axis]);
  frame({ zoom: !framing.zoom, scale: 1, x, y });
};
stage.onwheel = (event) => {
  event.preventDefault();
  move([event.clientX, event.clientY], [event.clientX, event.clientY], Math.exp(-event.deltaY / 400));
};
for (const button of viewButtons) button.onclick = () => frame({ view: button.dataset.view });
$("zoom").onclick = () => frame({ zoom: !framing.zoom, scale: 1 });
$("peaking").onclick = () => frame({ peaking: !framing.peaking });
$("wipe").oninput = () => frame({ wipe: +$("wipe").value });
frame({});
