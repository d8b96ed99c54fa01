// One issue of one group. A value is the mean over an interval, so it is drawn as a step.
import { html, number, svg } from "./elements.js";

const HEIGHT = 260;
const MARGIN = { top: 24, right: 18, bottom: 24, left: 48 };

/** Quantiles paired from the outside in. An odd one out in the middle makes no band. */
function bandsOf(row) {
  const level = (key) => parseFloat(key.slice(1));
  const keys = Object.keys(row).filter((key) => /^q.+_mw$/.test(key));
  keys.sort((a, b) => level(a) - level(b));
  return keys.slice(0, Math.floor(keys.length / 2)).map((low, k) => {
    const high = keys.at(-1 - k);
    return { low, high, name: `${level(low)}–${level(high)}%` };
  });
}

/** Round values that span the rows' numbers and zero. */
export function ticksOf(rows, capacity) {
  const values = rows.flatMap(Object.values).filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), 0);
  const high = values.reduce((a, b) => Math.max(a, b), capacity / 20);
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

/** The plot and its key, which also reads out the interval under the pointer. */
export function chart(rows, { width, ticks, step, clock, title }) {
  const bands = bandsOf(rows[0]);
  const lines = [["forecast", "Forecast"]];
  if (rows.every((row) => row.base_mw !== null)) lines.push(["base", "Base"]);

  const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const pitch = (right - MARGIN.left) / rows.length;
  const x = (k) => MARGIN.left + k * pitch;
  const y = (mw) => bottom - ((mw - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - MARGIN.top);
  const steps = (key) => rows.flatMap((row, k) => [k, k + 1].map((e) => `${x(e)},${y(row[key])}`));

  const plot = svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img" }, svg("title", {}, title));
  const label = (left, top, anchor, text) =>
    plot.append(svg("text", { x: left, y: top, "text-anchor": anchor }, text));
  label(MARGIN.left - 8, 11, "end", "MW");
  for (const tick of ticks) {
    plot.append(svg("path", { class: "rule", d: `M${MARGIN.left},${y(tick)}H${right}` }));
    label(MARGIN.left - 8, y(tick) + 4, "end", number(tick));
  }
  const every = [1, 2, 3, 4, 6, 12, 24, 36, 48, 72].find((count) => count * pitch >= 52) ?? 144;
  for (let k = 0; k < rows.length; k += every) {
    const hour = clock.hour(rows[k].time);
    const dated = hour === "00:00" || every * step >= 86400;
    plot.append(svg("path", { class: "rule", d: `M${x(k)},${MARGIN.top}V${bottom + 4}` }));
    label(x(k), HEIGHT - 6, "middle", dated ? clock.day(rows[k].time) : hour);
  }
  for (const { low, high } of bands) {
    const points = [...steps(high), ...steps(low).reverse()].join(" ");
    plot.append(svg("polygon", { class: "band", points }));
  }
  for (const [name] of [...lines].reverse()) {
    plot.append(svg("polyline", { class: name, points: steps(`${name}_mw`).join(" ") }));
  }
  const cursor = svg("rect", { class: "cursor", y: MARGIN.top, height: bottom - MARGIN.top });
  plot.append(cursor);

  const key = html("p", { class: "key" });
  const readOut = (k) => {
    const row = rows[k];
    const entry = (kind, name, ...fields) => {
      const values = row ? fields.map((field) => number(row[field])).join("–") : "";
      return html("span", { class: kind }, `${name} `, html("b", {}, values));
    };
    cursor.setAttribute("x", x(k));
    cursor.setAttribute("width", row ? pitch : 0);
    key.replaceChildren(
      ...lines.map(([kind, name]) => entry(kind, name, `${kind}_mw`)),
      ...bands.map(({ name, low, high }) => entry("band", name, low, high)),
      html("b", {}, row ? clock.hour(row.time) : ""),
    );
  };
  plot.onpointermove = ({ clientX }) => {
    const box = plot.getBoundingClientRect();
    readOut(Math.floor((((clientX - box.left) * width) / box.width - MARGIN.left) / pitch));
  };
  plot.onpointerleave = () => readOut(-1);
  readOut(-1);
  return [plot, key];
}
