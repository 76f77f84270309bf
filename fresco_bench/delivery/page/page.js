"use strict";
const ABSENT = -32768;
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const components = data.decoder.length;
const CANVAS_SIDE = 880, CLOSEST_PIXELS = 12, ARROWS = 14;
// The camera's corner is in the view's pixels.
let view, chosen, camera;

// The inverse of `_pack` in views.py.
async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Int16Array(bytes.length / 2);
  for (let i = 0; i < values.length; i++) {
    const folded = bytes[i] | (bytes[values.length + i] << 8);
    values[i] = (i ? values[i - 1] : 0) + ((folded >> 1) ^ -(folded & 1));
  }
  return values;
}

async function openView() {
  const opened = { ...data.views[$("view").value] };
  for (const name of ["result", "hsi", "hsiIndex", "msi", "uncertainty", "observed", "displacement"]) {
    if (opened[name]) opened[name] = await unpack(opened[name]);
  }
  view = opened;
  view.size = view.rows * view.columns;
  const hasMsi = view.msi.some((value) => value !== ABSENT);
  const hasHsi = view.hsi.length > 0;
  offer("input", { hsi: hasHsi, msi: hasMsi });
  offer("overlay", { "": true, uncertainty: view.uncertainty, observed: view.observed, displacement: view.displacement, checkerboard: hasHsi && hasMsi });
  view.enlarged = Math.ceil(CANVAS_SIDE / Math.max(view.rows, view.columns));
  Object.assign($("picture"), { width: view.enlarged * view.columns, height: view.enlarged * view.rows });
  camera = { zoom: 1, x: 0, y: 0 };
  chosen = (view.rows >> 1) * view.columns + (view.columns >> 1);
  paintLayers();
  plot();
  document.body.dataset.view = $("view").value;
}

function offer(id, available) {
  for (const option of $(id).options) option.disabled = !available[option.value];
  if (!available[$(id).value]) $(id).value = Object.keys(available).find((name) => available[name]) ?? "";
}

function value(planes, pixel, band) {
  if (pixel < 0 || planes[pixel] === ABSENT) return NaN;
  const size = planes.length / components;
  let sum = 0;
  for (let k = 0; k < components; k++) sum += planes[k * size + pixel] * data.decoder[k][band];
  return data.mean[band] + view.step * sum;
}

const hsiPixel = (pixel) => view.hsiIndex[pixel] * 2 ** 14 + view.hsiIndex[view.size + pixel];
const layer = (read) => Float32Array.from({ length: view.size }, (_, pixel) => read(pixel));
const stored = (planes, plane) => layer((p) => (planes[plane * view.size + p] === ABSENT ? NaN : planes[plane * view.size + p]));

function limits(values) {
  const sorted = values.filter((each, i) => i % 7 === 0 && !Number.isNaN(each)).sort();
  const [low, high] = [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
  return [low, high > low ? high : low + 1];
}

const stretch = (values, [low, high]) => values.map((each) => (255 * (each - low)) / (high - low));

// Each of `view.colours` is three layers from 0 to 255. The HSI and the result share one stretch.
function paintLayers() {
  const bands = data.composites[$("composite").value];
  const result = bands.map((band) => layer((pixel) => value(view.result, pixel, band)));
  const ranges = result.map(limits);
  view.colours = {
    result: result.map((values, i) => stretch(values, ranges[i])),
    hsi: bands.map((band, i) => stretch(layer((pixel) => value(view.hsi, hsiPixel(pixel), band)), ranges[i])),
    msi: [0, 1, 2].map((plane) => stored(view.msi, plane)),
  };
  view.errors = view.uncertainty && stored(view.uncertainty, 0);
  view.errorLimit = view.errors && limits(view.errors)[1];
  view.moves = view.displacement && [0, 1].map((plane) => stored(view.displacement, plane));
  view.lengths = view.moves && layer((pixel) => Math.hypot(view.moves[0][pixel], view.moves[1][pixel]));
  view.longest = view.lengths?.reduce((most, each) => (each > most ? each : most), 0);
  paintSides();
}

const colourOf = (name, pixel) => view.colours[name].map((values) => values[pixel]);

function overlaid(pixel, overlay) {
  if (overlay === "checkerboard") {
    const side = Math.ceil(Math.max(view.rows, view.columns) / 8);
    const square = Math.floor(pixel / view.columns / side) + Math.floor((pixel % view.columns) / side);
    const [red, green, blue] = colourOf(square % 2 ? "msi" : "hsi", pixel);
    return Array(3).fill((red + green + blue) / 3);
  }
  const colour = colourOf("result", pixel);
  const tinted = (tint, share) => colour.map((each, i) => each + share * (tint[i] - each));
  const heated = (heat) => (heat >= 0 ? tinted([Math.min(510 * heat, 255), 255 * heat * heat, 110 * (1 - heat)], 0.85) : colour);
  if (overlay === "observed") return view.observed[pixel] ? colour : tinted([255, 0, 255], 0.45);
  if (overlay === "uncertainty") return heated(Math.min(view.errors[pixel] / view.errorLimit, 1));
  return overlay === "displacement" ? heated(view.lengths[pixel] / view.longest) : colour;
}

function painted(colourAt) {
  const canvas = Object.assign(document.createElement("canvas"), { width: view.columns, height: view.rows });
  const image = new ImageData(view.columns, view.rows);
  for (let pixel = 0; pixel < view.size; pixel++) {
    const colour = colourAt(pixel);
    if (!Number.isNaN(colour[0])) image.data.set([...colour, 255], 4 * pixel);
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function paintSides() {
  const overlay = $("overlay").value, input = $("input").value;
  view.sides = [painted((pixel) => colourOf(input, pixel)), painted((pixel) => overlaid(pixel, overlay))];
  $("legend").textContent = {
    "": "",
    uncertainty: `The expected error runs from 0 (dark blue) to ${number(view.errorLimit * view.uncertaintyStep)} (yellow), in the HSI's units.`,
    observed: "Magenta marks where the MSI showed nothing, so that the detail is inferred.",
    displacement: `How far each part of the HSI lies from where ${view.displacedFrom} puts it: from 0 (dark blue) to ${number(view.longest * view.displacementStep)} HSI pixels (yellow). The arrows are not to scale.`,
    checkerboard: "Squares of the HSI and the MSI in turn. Edges run on across them if the images are aligned.",
  }[overlay];
  draw();
}

function draw() {
  const { width, height } = $("picture"), context = $("picture").getContext("2d"), overlay = $("overlay").value;
  const size = view.enlarged * camera.zoom, split = overlay === "checkerboard" ? 0 : ($("slider").value / 100) * width;
  const onCanvas = (column, row) => [size * (column - camera.x), size * (row - camera.y)];
  context.reset();
  context.imageSmoothingEnabled = false;
  context.strokeStyle = context.fillStyle = "#fff";
  context.lineWidth = 2.5;
  view.sides.forEach((side, right) => {
    context.save();
    context.beginPath();
    context.rect(right ? split : 0, 0, right ? width : split, height);
    context.clip();
    context.drawImage(side, ...onCanvas(0, 0), size * view.columns, size * view.rows);
    if (right && overlay === "displacement") drawArrows(context, size);
    context.restore();
  });
  if (split) context.fillRect(split - 1, 0, 2, height);
  const [x, y] = onCanvas((chosen % view.columns) + 0.5, Math.floor(chosen / view.columns) + 0.5), radius = Math.max(size / 2 + 2, 10);
  context.strokeRect(x - radius, y - radius, 2 * radius, 2 * radius);
  $("picture").classList.toggle("zoomed", camera.zoom > 1);
}

function drawArrows(context, size) {
  const { width, height } = context.canvas, gap = Math.max(width, height) / ARROWS;
  context.shadowColor = "#000";
  context.shadowBlur = 3;
  context.beginPath();
  for (let y = gap / 2; y < height; y += gap) {
    for (let x = gap / 2; x < width; x += gap) {
      const pixel = Math.floor(camera.y + y / size) * view.columns + Math.floor(camera.x + x / size);
      const [down, across] = view.moves.map((values) => (0.4 * gap * values[pixel]) / view.longest);
      if (Number.isNaN(down)) continue;
      context.moveTo(x - across, y - down);
      context.lineTo(x + across, y + down);
      for (const side of [-0.3, 0.3]) {
        context.moveTo(x + across, y + down);
        context.lineTo(x + 0.4 * across + side * down, y + 0.4 * down - side * across);
      }
    }
  }
  context.stroke();
}

// Zooms about a place of the canvas and pans, both given in shares of its sides, without leaving the image.
function move(factor, [x, y] = [0.5, 0.5], [right, down] = [0, 0]) {
  const clamp = (each, low, high) => Math.max(low, Math.min(each, high));
  const zoom = clamp(camera.zoom * factor, 1, Math.max(view.rows, view.columns) / CLOSEST_PIXELS);
  const corner = (old, side, at, by) => clamp(old + side * ((at - by) / camera.zoom - at / zoom), 0, side * (1 - 1 / zoom));
  camera = { zoom, x: corner(camera.x, view.columns, x, right), y: corner(camera.y, view.rows, y, down) };
  draw();
}

// About five multiples of 1, 2 or 5 times a power of ten.
function ticks(low, high, least = 0) {
  const rough = (high - low || 1) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((each) => each * power >= rough));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step + 0);
}

const number = (each, digits = 3) => each.toLocaleString("en", { maximumSignificantDigits: digits });

function add(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, each] of Object.entries(attributes)) element.setAttribute(key, each);
  element.textContent = text;
  $("spectrum").append(element);
}

function plot() {
  const order = data.positions.map((_, band) => band).filter((band) => !data.noise.includes(band));
  order.sort((a, b) => data.positions[a] - data.positions[b]);
  const places = order.map((band) => data.positions[band]);
  const curves = [
    ["HSI", "hsi", order.map((band) => value(view.hsi, hsiPixel(chosen), band))],
    ["Result", "result", order.map((band) => value(view.result, chosen, band))],
  ].filter(([, , values]) => !Number.isNaN(values[0]));
  const all = curves.flatMap(([, , values]) => values), low = Math.min(0, ...all), high = 1.15 * Math.max(1e-12, ...all);
  const [first, last] = [places[0], places.at(-1)], gap = (4 * (last - first)) / places.length;
  const x = (place) => 56 + (364 * (place - first)) / (last - first || 1), y = (each) => 236 - (224 * (each - low)) / (high - low);
  $("spectrum").replaceChildren();
  for (const level of curves.length ? ticks(low, high) : []) {
    add("path", { d: `M56 ${y(level)}H420`, stroke: "var(--line)" });
    add("text", { x: 52, y: y(level) + 4, "text-anchor": "end", class: "level" }, number(level));
  }
  for (const place of ticks(first, last, 1)) {
    add("path", { d: `M${x(place)} 236v5`, stroke: "currentColor" });
    add("text", { x: x(place), y: 254, "text-anchor": "middle", class: "place" }, number(place, 6));
  }
  // The curve is left open at bad bands.
  const ends = data.bands.map((band, i) => data.noise.includes(i + 1) || data.bands[i + 1] > band + 1);
  const joined = (i) => i > 0 && places[i] - places[i - 1] <= gap && !ends[order[i - 1]];
  add("text", { x: 238, y: 273, "text-anchor": "middle" }, data.axis);
  curves.forEach(([title, id, values], index) => {
    const d = values.map((each, i) => `${joined(i) ? "L" : "M"}${x(places[i])} ${y(each)}h0`).join("");
    add("path", { id: `curve-${id}`, d, fill: "none", stroke: `var(--${id})`, "stroke-width": 1.6, "stroke-linecap": "round", "data-mean": values.reduce((a, b) => a + b) / values.length });
    add("text", { x: 310 + 50 * index, y: 28, style: `fill: var(--${id}); font-weight: 600` }, title);
  });
  const [row, column] = [Math.floor(chosen / view.columns), chosen % view.columns].map((each, axis) => view.corner[axis] + view.every * each);
  const error = view.errors?.[chosen] * view.uncertaintyStep;
  $("pixel").textContent = `Row ${row}, column ${column}: ` + [
    view.result[chosen] === ABSENT && "no data",
    hsiPixel(chosen) < 0 ? "no HSI pixel is known here" : "the HSI's curve is of the coarse pixel around it",
    error >= 0 && `expected error ${number(error)}`,
  ].filter(Boolean).join("; ") + ".";
}

// Where an event lies on the picture, in shares of its sides.
function shares(event) {
  const box = $("picture").getBoundingClientRect(), size = Math.min(box.width / view.columns, box.height / view.rows);
  const [x, y] = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  return [0.5 + x / size / view.columns, 0.5 + y / size / view.rows];
}

const pointers = new Map();
let travelled = 0;
$("picture").addEventListener("pointerdown", (event) => {
  $("picture").setPointerCapture(event.pointerId);
  travelled = pointers.size;
  pointers.set(event.pointerId, shares(event));
});
$("picture").addEventListener("pointermove", (event) => {
  const before = pointers.get(event.pointerId), now = shares(event);
  if (!before) return;
  const other = [...pointers.values()].find((each) => each !== before);
  const apart = (first, second) => Math.hypot(first[0] - second[0], first[1] - second[1]);
  pointers.set(event.pointerId, now);
  travelled += apart(now, before);
  if (other) move(apart(now, other) / apart(before, other) || 1, other);
  else move(1, now, [now[0] - before[0], now[1] - before[1]]);
});
for (const name of ["pointerup", "pointercancel"]) $("picture").addEventListener(name, (event) => pointers.delete(event.pointerId));
$("picture").addEventListener("click", (event) => {
  const [x, y] = shares(event);
  if (travelled > 0.01 || Math.min(x, y) < 0 || Math.max(x, y) >= 1) return;
  chosen = Math.floor(camera.y + (y * view.rows) / camera.zoom) * view.columns + Math.floor(camera.x + (x * view.columns) / camera.zoom);
  draw();
  plot();
});
$("picture").addEventListener("wheel", (event) => {
  // Scrolling down over the whole picture scrolls the page.
  if (camera.zoom === 1 && event.deltaY >= 0) return;
  event.preventDefault();
  move(2 ** (-event.deltaY / (event.deltaMode ? 8 : 300)), shares(event));
}, { passive: false });
$("picture").addEventListener("keydown", (event) => {
  const by = { ArrowLeft: [0.2, 0], ArrowRight: [-0.2, 0], ArrowUp: [0, 0.2], ArrowDown: [0, -0.2] }[event.key];
  if (!by || camera.zoom === 1) return;
  event.preventDefault();
  move(1, undefined, by);
});
for (const [id, factor] of [["closer", 2], ["further", 0.5], ["whole", 0]]) $(id).addEventListener("click", () => move(factor));
data.views.forEach((each, index) => $("view").add(new Option(each.title, index)));
for (const name of data.order) $("composite").add(new Option(name));
$("view").addEventListener("change", openView);
$("composite").addEventListener("change", paintLayers);
$("overlay").addEventListener("change", () => {
  if ($("overlay").value) $("slider").value = 0;
  paintSides();
});
$("input").addEventListener("input", paintSides);
$("slider").addEventListener("input", draw);
openView();
