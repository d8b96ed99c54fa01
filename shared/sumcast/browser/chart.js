// Power over time, for the status page and the report.
//
// The report is one file, so it holds this module inline, with its own script after it. That is
// why nothing is imported here.

const MARGIN = { top: 24, right: 18, bottom: 26, left: 52 };
const DAY = 86400;
const ROUND_SECONDS = [5, 10, 15, 30, 60, 120, 180, 240, 360, 720].map((minutes) => 60 * minutes);

// Strings only ever become text nodes or attribute values, so no name can turn into markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const number = (value, digits = 4) =>
  value.toLocaleString("en", { maximumSignificantDigits: digits });

/** Formatters for a zone's clock, or for UTC if the browser does not know the zone. */
export function clockOf(timeZone) {
  const formatter = (fields) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...fields });
    return (time) => format.format(new Date(time));
  };
  const hour = { hour: "2-digit", minute: "2-digit" };
  const day = { day: "numeric", month: "short" };
  try {
    return {
      zone: timeZone,
      hour: formatter(hour),
      day: formatter(day),
      second: formatter({ ...hour, second: "2-digit" }),
      moment: formatter({ ...day, ...hour }),
      full: formatter({ year: "numeric", ...day, ...hour }),
    };
  } catch {
    return clockOf("UTC");
  }
}

/** Round values that span `values` and zero. An idle node still gets 5% of its capacity. */
export function ticksOf(values, capacity) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), 0);
  const high = known.reduce((a, b) => Math.max(a, b), capacity / 20);
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

/**
 * A plot, and a key that also reads out the row under the pointer. chart.css styles both.
 *
 * @param {object} spec
 * @param {string} spec.title - For screen readers.
 * @param {number} spec.width - In the plot's own pixels, as is `height`.
 * @param {number[]} spec.times - When each row's interval starts, in seconds, rising.
 * @param {number} spec.step - The usual length of an interval, in seconds.
 * @param {boolean} spec.stepped - Draw each value across its interval, of which it is the mean.
 *   Otherwise values are joined by lines, which is easier to read over many days.
 * @param {object} spec.clock - `hour`, `day` and `moment` write the local time of a row, given
 *   its number. `hour` gives HH:MM.
 * @param {number[]} spec.ticks - From `ticksOf`, in `spec.unit`, as all values are.
 * @param {{kind, label, values}[]} spec.lines - Back to front. `kind` is a class of chart.css,
 *   and null is a gap.
 * @param {{label, low, high}[]} spec.bands
 * @param {function} spec.write - Writes one value, or the two edges of a band, for the key.
 * @returns {{plot: SVGElement, key: HTMLElement}}
 */
export function chart(spec) {
  const { title, width, height, times, lines, bands } = spec;
  const scale = scaleOf(spec);
  const plot = svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img" });
  const cursor = svg("rect", { class: "cursor", y: MARGIN.top, height: scale.bottom - MARGIN.top });
  plot.append(svg("title", {}, title), ...powerAxis(spec, scale), ...timeAxis(spec, scale));
  plot.append(...shapes(spec, scale), cursor);

  const key = html("p", { class: "key" });
  const readOut = (row) => {
    const pointing = row !== undefined;
    const entry = (kind, label, ...series) => {
      const values = series.map((each) => each[row]);
      const text = !pointing ? "" : values.includes(null) ? "–" : spec.write(values);
      return html("span", { class: kind }, `${label} `, html("b", {}, text));
    };
    key.replaceChildren(
      ...lines.map(({ kind, label, values }) => entry(kind, label, values)),
      ...bands.map(({ label, low, high }) => entry("band", label, low, high)),
      html("b", {}, pointing ? spec.clock.moment(row) : ""),
    );
    const [from, to] = pointing ? scale.span(row) : [0, 0];
    cursor.setAttribute("x", from);
    cursor.setAttribute("width", to - from);
  };
  plot.onpointermove = ({ clientX }) => {
    const box = plot.getBoundingClientRect();
    const pointer = ((clientX - box.left) * width) / box.width;
    const distance = (row) => {
      const [from, to] = scale.span(row);
      return Math.abs((from + to) / 2 - pointer);
    };
    readOut([...times.keys()].reduce((a, b) => (distance(a) <= distance(b) ? a : b)));
  };
  plot.onpointerleave = () => readOut();
  readOut();
  return { plot, key };
}

/** Where times, rows and values fall on the plot. */
function scaleOf({ width, height, times, step, stepped, ticks }) {
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const duration = times.at(-1) + (stepped ? step : 0) - times[0] || step;
  const perSecond = (right - MARGIN.left) / duration;
  const perUnit = (bottom - MARGIN.top) / (ticks.at(-1) - ticks[0]);
  const x = (time) => MARGIN.left + (time - times[0]) * perSecond;
  const y = (value) => bottom - (value - ticks[0]) * perUnit;
  // An interval ends where the next starts, which at a clock change is not one step later.
  const span = (row) =>
    stepped
      ? [x(times[row]), x(times[row + 1] ?? times[row] + step)]
      : [x(times[row]) - 1.5, x(times[row]) + 1.5];
  return { right, bottom, perSecond, x, y, span };
}

const rule = (d) => svg("path", { class: "rule", d });
const caption = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

function* powerAxis({ ticks, unit }, { right, y }) {
  yield caption(MARGIN.left - 8, 11, "end", unit);
  for (const tick of ticks) {
    yield rule(`M${MARGIN.left},${y(tick)}H${right}`);
    yield caption(MARGIN.left - 8, y(tick) + 4, "end", number(tick));
  }
}

/** Marks at round times of the local clock, as close as their captions allow. */
function* timeAxis({ width, height, times, step, clock }, { right, bottom, perSecond, x }) {
  const room = Math.max(52, width / 14);
  const choices = [step, ...ROUND_SECONDS.filter((seconds) => seconds % step === 0)];
  const every = choices.find((seconds) => seconds * perSecond >= room) ?? DAY;
  let last = -Infinity;
  for (const [row, time] of times.entries()) {
    // A pixel of slack, or rounding could drop a mark that is exactly `room` from the last.
    if (x(time) < last + room - 1) continue;
    const hour = clock.hour(row);
    const [hours, minutes] = hour.split(":").map(Number);
    const sinceMidnight = 3600 * hours + 60 * minutes;
    if (sinceMidnight % every >= step) continue;
    last = x(time);
    const text = sinceMidnight < step ? clock.day(row) : hour;
    yield rule(`M${last},${MARGIN.top}V${bottom + 4}`);
    yield caption(last, height - 6, last > right - 10 ? "end" : "middle", text);
  }
}

function* shapes({ times, stepped, lines, bands }, { x, y, span }) {
  const points = (rows, values) => {
    // A line needs two points, so a lone value between gaps gets its span too.
    const across = (row) => (stepped || rows.length === 1 ? span(row) : [x(times[row])]);
    return rows.flatMap((row) => across(row).map((at) => `${at},${y(values[row])}`));
  };
  for (const { low, high } of bands) {
    for (const rows of stretches(low, high)) {
      const outline = [...points(rows, high), ...points(rows, low).reverse()];
      yield svg("polygon", { class: "band", points: outline.join(" ") });
    }
  }
  for (const { kind, values } of lines) {
    for (const rows of stretches(values)) {
      yield svg("polyline", { class: kind, points: points(rows, values).join(" ") });
    }
  }
}

/** The unbroken runs of rows in which every one of `series` has a value. */
function stretches(...series) {
  const found = [[]];
  for (const row of series[0].keys()) {
    if (series.every((values) => values[row] !== null)) found.at(-1).push(row);
    else found.push([]);
  }
  return found.filter((rows) => rows.length);
}
