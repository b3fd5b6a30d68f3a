"use strict";
// Users' text reaches the page only through textContent.

const WIDTH = 540, HEIGHT = 200, LEFT = 58, RIGHT = 8, TOP = 34, BOTTOM = 22;
let charts;  // parsed at the first click

function add(parent, name, attributes = {}, text = "") {
  const drawn = name === "svg" || parent instanceof SVGElement;
  const child = drawn ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function ticks(low, high) {
  const rough = (high - low || 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);
  const first = Math.floor(low / step), last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({length: last - first + 1}, (_, n) => (first + n) * step);
}

function tickLabel(level) {
  return level.toLocaleString("en", {maximumSignificantDigits: 4, notation: Math.abs(level) >= 1e5 ? "compact" : "standard"});
}

// Axes for these periods and values. Period t spans x(t) to x(t + 1).
function frame(parent, caption, labels, values) {
  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, caption);
  const svg = add(figure, "svg", {viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": caption});
  const known = values.filter(Number.isFinite), levels = ticks(Math.min(0, ...known), Math.max(0, ...known));
  const x = t => LEFT + t * (WIDTH - LEFT - RIGHT) / labels.length;
  const y = value => TOP + (levels.at(-1) - value) / (levels.at(-1) - levels[0]) * (HEIGHT - TOP - BOTTOM);
  for (const level of levels) {
    add(svg, "line", {class: level ? "rule" : "zero", x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level)});
    add(svg, "text", {x: LEFT - 6, y: y(level) + 4, "text-anchor": "end"}, tickLabel(level));
  }
  add(svg, "text", {x: LEFT, y: HEIGHT - 5}, labels[0]);
  add(svg, "text", {x: WIDTH - RIGHT, y: HEIGHT - 5, "text-anchor": "end"}, labels.at(-1));

  const steps = (series, from) => series.flatMap((value, t) => [[x(from + t), y(value)], [x(from + t + 1), y(value)]]);
  return {
    bar(t, value) {
      const [kind, top] = Number.isFinite(value) ? ["sold", value] : ["unknown", levels.at(-1)];
      const bar = add(svg, "rect", {class: kind, x: x(t + 0.1), width: x(0.8) - LEFT, y: y(top), height: y(0) - y(top)});
      add(bar, "title", {}, `${labels[t]}: ${kind === "sold" ? value.toLocaleString("en", {maximumFractionDigits: 9}) : "not known"}`);
    },
    band(low, middle, high, from) {
      add(svg, "polygon", {class: "range", points: [...steps(high, from), ...steps(low, from).reverse()].join(" ")});
      add(svg, "polyline", {class: "expected", points: steps(middle, from).join(" ")});
    },
    mark(t, text, height = TOP - 7) {
      const late = x(t) > WIDTH - 100;
      add(svg, "line", {class: "mark", x1: x(t), x2: x(t), y1: height - 9, y2: HEIGHT - BOTTOM});
      add(svg, "text", {x: x(t) + (late ? -4 : 4), y: height, "text-anchor": late ? "end" : "start"}, text);
    },
  };
}

function draw(row, cell) {
  charts ??= JSON.parse(document.getElementById("charts").textContent);
  const [lead, cover, ...series] = charts.items[row.id.slice("item-".length)];
  const [past, mean, low, high, stockLow, stock, stockHigh] = series.map(text => text.split(",").map(parseFloat));
  const sold = past.slice(0, charts.past.length), ahead = charts.ahead.slice(0, mean.length);
  if (row.dataset.reason) add(cell, "p", {class: "high"}, row.dataset.reason);
  const both = add(cell, "div");

  const gaps = sold.some(Number.isNaN) ? " Shaded periods are not known." : "";
  const caption = `Units ${sold.length ? "sold" : "forecast"} in each ${charts.noun}${sold.length ? ", then the forecast" : ""} with its range.`;
  const sales = frame(both, caption + gaps, [...charts.past, ...ahead], [...sold, ...mean, ...high]);
  sold.forEach((value, t) => sales.bar(t, value));
  sales.band(low, mean, high, sold.length);
  if (sold.length) sales.mark(sold.length, "today");

  const ordered = row.querySelector("strong") !== null, owed = stockLow.some(value => value < 0) ? " Below 0 is owed." : "";
  const title = `Units in stock at each ${charts.noun}'s end, if nothing ${ordered ? "more " : ""}is ordered.${owed}`;
  const shelf = frame(both, title, ahead.slice(0, stock.length), [...stockLow, ...stockHigh]);
  shelf.band(stockLow, stock, stockHigh, 0);
  if (ordered && lead < stock.length) shelf.mark(lead, "this delivery", TOP - 22);
  if (cover < stock.length) shelf.mark(cover, "next delivery");
}

function chartsOf(row) {
  return row.nextElementSibling?.classList.contains("charts") ? row.nextElementSibling : null;
}

function toggle(row, open = !chartsOf(row)) {
  chartsOf(row)?.remove();
  row.querySelector("button").setAttribute("aria-expanded", open);
  if (!open) return;
  const below = document.createElement("tr");
  below.className = "charts";
  row.after(below);
  draw(row, add(below, "td", {colspan: row.cells.length}));
}

const filterBar = document.getElementById("filter");
const search = document.getElementById("search"), onlyFlagged = document.getElementById("only-flagged");
const found = document.getElementById("found"), hint = found.textContent;
const openAtFirst = new Set(document.querySelectorAll("details[open]"));
const MOST_UNFOLDED = 500;

function filter() {
  const words = search.value.trim().toLowerCase(), active = words !== "" || onlyFlagged.checked;
  let total = 0;
  for (const supplier of document.querySelectorAll(".supplier")) {
    const named = (supplier.querySelector(".name")?.textContent ?? "").toLowerCase().includes(words);
    for (const row of supplier.querySelectorAll("tr[id]")) {
      const matches = named || row.cells[0].textContent.toLowerCase().includes(words);
      row.hidden = !matches || (onlyFlagged.checked && !row.dataset.reason);
      if (row.hidden && chartsOf(row)) toggle(row, false);
      total += !row.hidden;
    }
    for (const part of [supplier, ...supplier.querySelectorAll("details, .wide")]) {
      part.hidden = active && !part.querySelector("tr[id]:not([hidden])");
    }
  }
  for (const part of document.querySelectorAll("details")) part.open = active ? total <= MOST_UNFOLDED : openAtFirst.has(part);
  filterBar.classList.toggle("active", active);
  found.textContent = active ? `${total.toLocaleString("en")} item${total === 1 ? "" : "s"} found.` : hint;
}

function reveal(row) {
  if (row.hidden) {
    [search.value, onlyFlagged.checked] = ["", false];
    filter();
  }
  for (let part = row; (part = part.parentElement.closest("details")); ) part.open = true;
  toggle(row, true);
}

filterBar.hidden = false;
filterBar.addEventListener("input", filter);
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll(".supplier:not([open]):has(td strong)");
  folded.forEach(part => part.open = true);
  addEventListener("afterprint", () => folded.forEach(part => part.open = false), {once: true});
});
document.addEventListener("click", ({target}) => {
  if (target.matches(".wide button")) toggle(target.closest("tr"));
  if (target.matches("#flagged a")) reveal(document.querySelector(target.hash));
  if (target.id === "all-flagged") {
    [search.value, onlyFlagged.checked] = ["", true];
    filter();
  }
});
