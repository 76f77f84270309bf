"use strict";
const ABSENT = -32768;
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const components = data.decoder.length;
let view, chosen;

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
  for (const name of ["result", "hsi", "hsiIndex", "msi", "uncertainty", "observed"]) {
    if (opened[name]) opened[name] = await unpack(opened[name]);
  }
  view = opened;
  view.size = view.rows * view.columns;
  const hasMsi = view.msi.some((value) => value !== ABSENT);
  const hasHsi = view.hsi.length > 0;
  offer("input", { hsi: hasHsi, msi: hasMsi });
  offer("overlay", { "": true, uncertainty: view.uncertainty, observed: view.observed, checkerboard: hasHsi && hasMsi });
  Object.assign($("picture"), { width: view.columns, height: view.rows });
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
  draw();
}

function colourAt(pixel, split, overlay, input) {
  const row = Math.floor(pixel / view.columns), column = pixel % view.columns;
  const from = (name) => view.colours[name].map((values) => values[pixel]);
  if (overlay === "checkerboard") {
    const side = Math.ceil(Math.max(view.rows, view.columns) / 8);
    const [red, green, blue] = from((Math.floor(row / side) + Math.floor(column / side)) % 2 ? "msi" : "hsi");
    return Array(3).fill((red + green + blue) / 3);
  }
  if (column < split) return from(input);
  const colour = from("result");
  const tinted = (tint, share) => colour.map((each, i) => each + share * (tint[i] - each));
  if (overlay === "observed") return view.observed[pixel] ? colour : tinted([255, 0, 255], 0.45);
  if (overlay !== "uncertainty") return colour;
  const heat = Math.min(view.errors[pixel] / view.errorLimit, 1);
  return tinted([Math.min(510 * heat, 255), 255 * heat * heat, 110 * (1 - heat)], 0.85);
}

function draw() {
  const context = $("picture").getContext("2d"), image = context.createImageData(view.columns, view.rows);
  const overlay = $("overlay").value, input = $("input").value, split = ($("slider").value / 100) * view.columns;
  for (let pixel = 0; pixel < view.size; pixel++) {
    const colour = colourAt(pixel, split, overlay, input);
    if (!Number.isNaN(colour[0])) image.data.set([...colour, 255], 4 * pixel);
  }
  context.putImageData(image, 0, 0);
  context.strokeStyle = context.fillStyle = "#fff";
  if (overlay !== "checkerboard") context.fillRect(Math.ceil(split) - 1, 0, view.columns / 400, view.rows);
  const radius = Math.max(view.columns / 80, 1.5);
  context.lineWidth = radius / 3;
  context.strokeRect((chosen % view.columns) + 0.5 - radius, Math.floor(chosen / view.columns) + 0.5 - radius, 2 * radius, 2 * radius);
  $("legend").textContent = {
    "": "",
    uncertainty: `The expected error runs from 0 (dark blue) to ${number(view.errorLimit * view.uncertaintyStep)} (yellow), in the HSI's units.`,
    observed: "Magenta marks where the MSI showed nothing, so that the detail is inferred.",
    checkerboard: "Squares of the HSI and the MSI in turn. Edges run on across them if the images are aligned.",
  }[overlay];
}

const number = (each) => String(Number(each.toPrecision(3)));

function add(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, each] of Object.entries(attributes)) element.setAttribute(key, each);
  element.textContent = text;
  $("spectrum").append(element);
}

function plot() {
  const order = data.positions.map((_, band) => band).sort((a, b) => data.positions[a] - data.positions[b]);
  const places = order.map((band) => data.positions[band]);
  const curves = [
    ["HSI", "hsi", order.map((band) => value(view.hsi, hsiPixel(chosen), band))],
    ["Result", "result", order.map((band) => value(view.result, chosen, band))],
  ].filter(([, , values]) => !Number.isNaN(values[0]));
  const all = curves.flatMap(([, , values]) => values), low = Math.min(0, ...all), high = 1.15 * Math.max(1e-12, ...all);
  const [first, last] = [places[0], places.at(-1)], gap = (4 * (last - first)) / places.length;
  const x = (place) => 56 + (364 * (place - first)) / (last - first || 1), y = (each) => 236 - (224 * (each - low)) / (high - low);
  $("spectrum").replaceChildren();
  for (const share of curves.length ? [0, 0.25, 0.5, 0.75, 1] : []) {
    const level = low + share * (high - low), place = first + share * (last - first);
    add("path", { d: `M56 ${y(level)}H420`, stroke: "var(--line)" });
    add("text", { x: 52, y: y(level) + 4, "text-anchor": "end" }, number(level));
    add("text", { x: x(place), y: 254, "text-anchor": "middle" }, Math.round(place));
  }
  add("text", { x: 238, y: 273, "text-anchor": "middle" }, data.axis);
  curves.forEach(([title, id, values], index) => {
    // A gap of bad bands is left open.
    const d = values.map((each, i) => `${i && places[i] - places[i - 1] <= gap ? "L" : "M"}${x(places[i])} ${y(each)}`).join("");
    add("path", { id: `curve-${id}`, d, fill: "none", stroke: `var(--${id})`, "stroke-width": 1.6, "data-mean": values.reduce((a, b) => a + b) / values.length });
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

$("picture").addEventListener("click", (event) => {
  const box = event.target.getBoundingClientRect(), zoom = Math.min(box.width / view.columns, box.height / view.rows);
  const row = Math.floor((event.clientY - box.top - box.height / 2) / zoom + view.rows / 2);
  const column = Math.floor((event.clientX - box.left - box.width / 2) / zoom + view.columns / 2);
  if (row < 0 || column < 0 || row >= view.rows || column >= view.columns) return;
  chosen = row * view.columns + column;
  draw();
  plot();
});
data.views.forEach((each, index) => $("view").add(new Option(each.title, index)));
for (const name of data.order) $("composite").add(new Option(name));
$("view").addEventListener("change", openView);
$("composite").addEventListener("change", paintLayers);
$("overlay").addEventListener("change", () => {
  if ($("overlay").value) $("slider").value = 0;
  draw();
});
for (const id of ["input", "slider"]) $(id).addEventListener("input", draw);
openView();
