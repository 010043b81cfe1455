// Draws the charts of abm/game/charts.py as SVG, at the size that the page gives them.

import { h } from "./page.js";

function svg(tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

export function chart(spec) {
  const plot = h(".plot", { role: "img", "aria-label": spec.title });
  const resizing = new ResizeObserver(() => {
    if (!plot.isConnected) resizing.disconnect();
    else if (plot.clientWidth > 100) plot.replaceChildren(draw(spec, plot));
  });
  resizing.observe(plot);
  const keys = [...spec.series, ...spec.levels.map(({ name }) => ({ name, kind: "dash", colour: "red" }))];
  return h("figure", {},
    h("figcaption", {}, h("b", {}, spec.title), h("span", {}, spec.unit)),
    plot,
    h(".legend", {}, keys.map(({ name, kind, colour }) => h("span", {}, h(`i.${kind}.${colour}`), name))));
}

// Each bar with its foot and its top. Bars above zero stack upwards, and the others downwards.
function bars(spec) {
  const beside = spec.series.filter((each) => each.kind === "beside"), ends = spec.places.map(() => [0, 0]);
  return spec.series.filter((each) => each.kind === "bar" || each.kind === "beside").flatMap((each) =>
    each.values.flatMap((value, place) => {
      if (value === null) return [];
      const share = each.kind === "bar" ? 0.84 : 0.76 / beside.length, side = Number(value < 0);
      const left = each.kind === "bar" ? 0.08 : 0.12 + share * beside.indexOf(each);
      const foot = each.kind === "bar" ? ends[place][side] : 0;
      ends[place][side] += value;
      return [{ series: each, value, left: place + left, share, foot, top: foot + value }];
    }));
}

function ticks(values, isCount) {
  const low = Math.min(0, ...values), high = Math.max(0, ...values) || Number(!low), rough = (high - low) / 4.5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].find((factor) => factor * power >= rough) * power, isCount ? 1 : 0);
  const first = Math.floor(low / step + 1e-9), count = Math.ceil(high / step - 1e-9) - first;
  return Array.from({ length: Math.max(count, 1) + 1 }, (_, index) => Number(((first + index) * step).toFixed(6)));
}

function draw(spec, plot) {
  const width = plot.clientWidth, height = plot.clientHeight, em = parseFloat(getComputedStyle(plot).fontSize);
  const drawn = bars(spec), lines = spec.series.filter((each) => each.kind === "step" || each.kind === "dash");
  const marks = ticks([...drawn.map((bar) => bar.top), ...lines.flatMap((each) => each.values),
    ...spec.levels.map((each) => each.value)].filter((value) => value !== null), spec.unit === "number");
  const [low, high] = [marks[0], marks[marks.length - 1]], count = spec.places.length;
  const labels = marks.map((mark) => (spec.unit.startsWith("EUR") && high <= 2.5 ? mark.toFixed(2) : String(mark)));
  const left = em * (0.9 + 0.6 * Math.max(...labels.map((label) => label.length))), right = width - em * 0.6;
  const x = (place) => left + (place / count) * (right - left);
  const y = (value) => em * 0.7 + ((high - value) / (high - low)) * (height - em * 2.4);
  const picture = svg("svg", { width, height });
  const across = (value, kind) => svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: kind });
  marks.forEach((mark, index) => picture.append(across(mark, mark ? "grid" : "axis"),
    svg("text", { x: left - em * 0.4, y: y(mark) + em * 0.35, "text-anchor": "end" }, labels[index])));
  const every = Math.ceil((em * (0.8 + 0.6 * Math.max(...spec.places.map((each) => each.length)))) / (x(1) - x(0)));
  spec.places.forEach((label, place) => {
    if (place % every === 0) picture.append(svg("text", { x: x(place + 0.5), y: height - em * 0.4, "text-anchor": "middle" }, label));
  });
  for (const bar of drawn) {
    const box = svg("rect", { x: x(bar.left), width: x(bar.share) - left, class: bar.series.colour,
      y: Math.min(y(bar.foot), y(bar.top)), height: Math.abs(y(bar.foot) - y(bar.top)) });
    box.append(svg("title", {}, `${bar.series.name}: ${bar.value} ${spec.unit}`));
    picture.append(box);
  }
  for (const { values, kind, colour } of lines) {
    const steps = values.map((value, place) => value === null ? ""
      : `${place && values[place - 1] !== null ? "L" : "M"}${x(place)} ${y(value)}H${x(place + 1)}`);
    picture.append(svg("path", { d: steps.join(""), class: `${kind} ${colour}` }));
  }
  picture.append(...spec.levels.map(({ value }) => across(value, "dash red")));
  return picture;
}
