// The status page's charts: the latest issues, and past forecasts under what was measured.
import { chart, html, number, ticksOf } from "./chart.js";

export const TITLES = { "day-ahead": "Day-ahead", intraday: "Intraday" };
const MOST_STEPS = 100;
const seconds = (time) => Date.parse(time) / 1000;
const empty = (text) => html("p", { class: "empty" }, text);

/** Quantiles paired from the outside in. An odd one out in the middle makes no band. */
function bandsOf(row, column) {
  const level = (key) => parseFloat(key.slice(1));
  const keys = Object.keys(row).filter((key) => /^q.+_mw$/.test(key));
  keys.sort((a, b) => level(a) - level(b));
  return keys.slice(0, Math.floor(keys.length / 2)).map((low, k) => {
    const high = keys.at(-1 - k);
    return { label: `${level(low)}–${level(high)}%`, low: column(low), high: column(high) };
  });
}

/** The plot and the key of rows in order of time. Each of `lines` is a kind, a label and a field. */
function plotOf(clock, rows, lines, setting) {
  const column = (name) => rows.map((row) => row[name] ?? null);
  const at = (write) => (row) => write(rows[row].time);
  const { plot, key } = chart({
    times: column("time").map(seconds),
    clock: { hour: at(clock.hour), day: at(clock.day), moment: at(clock.moment) },
    unit: "MW",
    lines: lines.map(([kind, label, field]) => ({ kind, label, values: column(field) })),
    bands: bandsOf(rows.findLast((row) => row.issued) ?? {}, column),
    write: (values) => values.map((value) => number(value)).join("–"),
    ...setting,
  });
  return [plot, key];
}

/** One figure for each product, in place of those that were there. */
function figuresIn(id, prefix, products) {
  const figures = products.map((name) => html("figure", { id: prefix + name }));
  document.getElementById(id).replaceChildren(...figures);
  return figures;
}

export function showLatest(clock, products, step, group, allRows) {
  const figures = figuresIn("charts", "", products.map(({ name }) => name));
  // The products share one scale, so that they can be compared by eye.
  const ticks = ticksOf(allRows.flatMap(Object.values), group.capacity_mw);
  products.forEach(({ name, next_issue, overdue, estimated_mw }, k) => {
    const rows = allRows.filter((row) => row.product === name);
    const flags = [...new Set(rows.map((row) => row.status))].filter((status) => status !== "ok");
    const times = [
      ...(rows.length ? [`Issued ${clock.full(rows[0].issued)}`] : []),
      next_issue ? `Next ${clock.moment(next_issue)}` : "Next on request",
    ];
    const badges = flags.map((flag) => html("span", { class: "flag" }, flag));
    // Only the total is known to hold the plants that were estimated.
    if (estimated_mw && group.name === "total" && !flags.includes("estimated")) {
      badges.push(html("span", { class: "flag" }, `${number(estimated_mw, 3)} MW estimated`));
    }
    if (overdue) badges.unshift(html("span", { class: "flag late" }, "overdue"));
    const heading = html("h3", {}, TITLES[name], ...badges);
    const caption = html("figcaption", {}, heading, html("p", { class: "aside" }, times.join(" · ")));
    const lines = [["forecast", "Forecast", "forecast_mw"]];
    // A group that is a plain sum has no base forecast.
    if (rows.every((row) => row.base_mw !== null)) lines.unshift(["base", "Base", "base_mw"]);
    const title = `${TITLES[name]} forecast of ${group.name}`;
    const setting = { width: figures[k].clientWidth, height: 260, stepped: true, ticks, step, title };
    const body = rows.length ? plotOf(clock, rows, lines, setting) : [empty("No issue yet")];
    figures[k].append(caption, ...body);
  });
}

/** Forecasts and actuals by time, with an empty row wherever both stop, so that lines break. */
function joined(forecasts, actuals) {
  const rows = new Map();
  for (const { end } of [...forecasts, ...actuals]) rows.set(end, { time: end });
  for (const row of [...forecasts, ...actuals]) rows.set(row.time, { ...rows.get(row.time), ...row });
  const sorted = [...rows.values()].sort((a, b) => seconds(a.time) - seconds(b.time));
  return sorted.slice(0, -1);
}

function scoreTiles(score) {
  const tile = (name, figure, aside) =>
    html(
      "div",
      {},
      html("dt", { class: "aside" }, name),
      html("dd", {}, html("b", {}, figure), html("span", { class: "aside" }, aside)),
    );
  const share = (percent) => `${Math.abs(percent).toFixed(1)}% of capacity`;
  const { rmse_mw, nrmse, bias_mw, bias, coverage, nominal_coverage } = score;
  const tiles = [
    tile("RMS error", `${number(rmse_mw, 3)} MW`, share(nrmse)),
    tile("Bias", `${bias > 0 ? "+" : ""}${number(bias_mw, 2)} MW`, share(bias)),
  ];
  if (coverage !== null) {
    tiles.push(tile("Coverage", `${coverage.toFixed(0)}%`, `aim: ${number(nominal_coverage)}%`));
  }
  return html("dl", { class: "scores" }, ...tiles);
}

export function showPast(clock, products, group, { problem, rows, actuals, scores, step, merged }) {
  const figures = figuresIn("past", "past-", products);
  if (problem) {
    document.getElementById("past").replaceChildren(empty(problem));
    return;
  }
  const ticks = ticksOf([...rows, ...actuals].flatMap(Object.values), group.capacity_mw);
  const lines = [
    ["forecast", "Forecast", "forecast_mw"],
    ["actual", "Actual", "actual_mw"],
  ];
  products.forEach((name, k) => {
    const both = joined(rows.filter((row) => row.product === name), actuals);
    const score = scores.find((each) => each.product === name && each.n);
    const about = [
      score ? `${score.n.toLocaleString("en")} intervals scored` : "No forecast has been measured yet",
      ...(score && name === "intraday" ? ["each by its last forecast"] : []),
      ...(merged ? ["drawn by the hour"] : []),
    ];
    const aside = html("p", { class: "aside" }, about.join(" · "));
    figures[k].append(html("figcaption", {}, html("h3", {}, TITLES[name]), aside));
    if (score) figures[k].append(scoreTiles(score));
    const title = `${TITLES[name]} forecasts and output of ${group.name}`;
    const stepped = both.length <= MOST_STEPS;
    const setting = { width: figures[k].clientWidth, height: 220, stepped, ticks, step, title };
    if (both.length) figures[k].append(...plotOf(clock, both, lines, setting));
  });
}
