"use strict";
const facts = JSON.parse(document.getElementById("map-facts").textContent);
const drawing = document.getElementById("drawing");
const all = (selector) => [...document.querySelectorAll(selector)];
const { width, height } = drawing.viewBox.baseVal;
const MOST_ZOOM = 60;
const LABEL_SCALE = 1.875;
const DRAG_PIXELS = 5;
let view = { x: width / 2, y: height / 2, zoom: 1 };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const unitsPerPixel = () => 1 / drawing.getScreenCTM().a;
const toMap = (x, y) => new DOMPoint(x, y).matrixTransform(drawing.getScreenCTM().inverse());

function look(change) {
  const { x, y, zoom } = { ...view, ...change };
  const [w, h] = [width / zoom, height / zoom];
  view = { x: clamp(x, w / 2, width - w / 2), y: clamp(y, h / 2, height - h / 2), zoom };
  drawing.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
  drawing.classList.toggle("zoomed", zoom > 1);
  // Marks keep their size on screen, so that zooming in pulls them apart.
  const pixelsPerPoint = clamp(drawing.clientWidth / 520, 0.75, 1.25);
  drawing.style.setProperty("--mark", pixelsPerPoint * unitsPerPixel());
  // Labels never grow past the size at which they were placed apart, and wait until they can be read.
  const label = Math.min(LABEL_SCALE, 1.35 * unitsPerPixel());
  drawing.style.setProperty("--label", label);
  drawing.classList.toggle("cramped", label < 0.9 * unitsPerPixel());
}

function zoomBy(factor, around = view) {
  const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM);
  const kept = view.zoom / zoom;
  look({ zoom, x: around.x + (view.x - around.x) * kept, y: around.y + (view.y - around.y) * kept });
}

function moveBy(right, down) {
  look({ x: view.x - right * unitsPerPixel(), y: view.y - down * unitsPerPixel() });
}

function showLayer(key) {
  for (const part of all("[data-layer]")) part.classList.toggle("off", part.dataset.layer !== key);
  for (const tab of all("[data-tab]")) tab.setAttribute("aria-pressed", tab.dataset.tab === key);
}

function describe(target) {
  const { bus, branch } = target.dataset;
  const lines = (bus === undefined ? facts.branch[branch] : facts.bus[bus]).map((text, i) => {
    const line = document.createElement(i ? "div" : "strong");
    line.textContent = text;
    return line;
  });
  document.getElementById("facts").replaceChildren(...lines);
  document.getElementById("halo").setAttribute("d", target.getAttribute("d"));
}

const branchPath = (index) => drawing.querySelector(`[data-branch="${index}"]`);

// Targets are wider than what is drawn and overlap, so a device or bus wins, and then the nearest branch.
function pick(event) {
  const under = document.elementsFromPoint(event.clientX, event.clientY);
  const device = under.map((element) => element.closest("[data-on]")).find(Boolean);
  const point = toMap(event.clientX, event.clientY);
  const nearest = (selector) =>
    under
      .filter((element) => element.matches(selector))
      .map((path) => [distance(path, point), path])
      .sort((a, b) => a[0] - b[0])[0]?.[1];
  const target = device ? branchPath(device.dataset.on) : (nearest("[data-bus]") ?? nearest("[data-branch]"));
  if (target) describe(target);
}

function distance(path, point) {
  const length = path.getTotalLength();
  const samples = clamp(Math.ceil(length / unitsPerPixel() / 2), 1, 300);
  let least = Infinity;
  for (let i = 0; i <= samples; i++) {
    const { x, y } = path.getPointAtLength((length * i) / samples);
    least = Math.min(least, Math.hypot(x - point.x, y - point.y));
  }
  return least;
}

const pressed = new Map();
let travelled = 0;
drawing.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  if (!pressed.size) travelled = 0;
  pressed.set(event.pointerId, event);
  drawing.setPointerCapture(event.pointerId);
});
drawing.addEventListener("pointermove", (event) => {
  const last = pressed.get(event.pointerId);
  if (!last) return pick(event);
  const other = [...pressed.values()].find((touch) => touch !== last);
  const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  travelled += apart(event, last);
  if (other) zoomBy(apart(event, other) / (apart(last, other) || 1), toMap(other.clientX, other.clientY));
  else moveBy(event.clientX - last.clientX, event.clientY - last.clientY);
  pressed.set(event.pointerId, event);
});
drawing.addEventListener("pointerup", (event) => {
  if (pressed.delete(event.pointerId) && travelled < DRAG_PIXELS) pick(event);
});
drawing.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
drawing.addEventListener("dblclick", (event) => zoomBy(2, toMap(event.clientX, event.clientY)));
drawing.addEventListener(
  "wheel",
  (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), toMap(event.clientX, event.clientY));
  },
  { passive: false },
);
drawing.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
  const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
  event.preventDefault();
  if (step) moveBy(...step);
  else zoomBy(factor);
});

document.getElementById("zoom-in").addEventListener("click", () => zoomBy(2));
document.getElementById("zoom-out").addEventListener("click", () => zoomBy(0.5));
document.getElementById("zoom-reset").addEventListener("click", () => look({ zoom: 1 }));
for (const tab of all("[data-tab]")) tab.addEventListener("click", () => showLayer(tab.dataset.tab));
for (const link of all("[data-show]")) {
  link.addEventListener("click", () => {
    const path = branchPath(link.dataset.show);
    const box = path.getBBox();
    const zoom = clamp(Math.min(width / box.width, height / box.height) / 4, 1, 12);
    showLayer("investments");
    look({ x: box.x + box.width / 2, y: box.y + box.height / 2, zoom });
    describe(path);
  });
}
new ResizeObserver(() => look({})).observe(drawing);
