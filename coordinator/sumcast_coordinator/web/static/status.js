// The status page. It reads the same API as any other client.
import { chart, clockOf, html, number, ticksOf } from "./chart.js";

const REFRESH_MS = 5000;
const PATIENCE_MS = 15000;
const TITLES = { "day-ahead": "Day-ahead", intraday: "Intraday" };
const $ = (selector) => document.querySelector(selector);
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

let data, clock, timer;
let attempt = 0;

async function get(path) {
  // fetch refuses an address that holds a password, as the page's own may.
  const address = new URL(`v1/${path}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`The coordinator answers ${response.status}`);
  return response.json();
}

async function load() {
  const status = await get("status");
  const chosen = new URLSearchParams(location.hash.slice(1)).get("group");
  const group = status.groups.find(({ name }) => name === chosen) ?? status.groups[0];
  const paths = [`forecasts?group=${encodeURIComponent(group.name)}`, "plants", "runs?limit=8"];
  const [rows, plants, runs] = await Promise.all(paths.map(get));
  return { status, group, rows, plants, runs };
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++attempt;
  const loaded = await load().catch((error) => error);
  if (mine !== attempt) return;
  timer = setTimeout(refresh, REFRESH_MS);
  const lost = loaded instanceof Error;
  document.body.classList.toggle("stale", lost);
  if (lost) {
    showHealth("bad", loaded.name === "Error" ? loaded.message : "Cannot reach the coordinator");
    return;
  }
  data = loaded;
  clock = clockOf(data.status.timezone);
  $("main").hidden = false;
  showHealth(...(data.status.healthy ? ["good", "Running"] : ["bad", "Failing"]));
  $("#updated").textContent = `Updated ${clock.second(Date.now())}`;
  show();
}

// Redrawing only what has changed leaves selections, open menus and tooltips alone.
const drawn = new Map();
function redraw(draw, ...inputs) {
  const print = JSON.stringify([clock.zone, inputs]);
  if (drawn.get(draw) !== print) draw(...inputs);
  drawn.set(draw, print);
}

function show() {
  if (!data) return;
  const { status, group, rows, plants, runs } = data;
  redraw(showHeader, status.name, status.groups);
  redraw(showWarnings, status.warnings);
  redraw(showGroups, status.groups, group.name);
  redraw(showCharts, status.products, status.resolution_seconds, group, rows, innerWidth);
  redraw(showPlants, plants, $("#search").value.trim().toLowerCase());
  redraw(showRuns, runs);
}

function showHealth(kind, text) {
  $("#health").className = kind;
  if ($("#health").textContent !== text) $("#health").textContent = text;
}

function showHeader(name, [total]) {
  document.title = `${name} · Sumcast`;
  $("#name").textContent = name;
  const size = `${count(total.plant_count, "plant")} · ${number(total.capacity_mw)} MW`;
  $("#about").textContent = `${size} · times in ${clock.zone}`;
}

function showWarnings(warnings) {
  $("#warnings").hidden = !warnings.length;
  $("#warnings h2").textContent = count(warnings.length, "warning");
  $("#warnings ul").replaceChildren(...warnings.map((text) => html("li", {}, text)));
}

function showGroups(groups, chosen) {
  const option = ({ name, capacity_mw }) =>
    html("option", { value: name }, `${name} (${number(capacity_mw)} MW)`);
  $("#group").replaceChildren(...groups.map(option));
  $("#group").value = chosen;
  $("#csv").search = $("#json").search = new URLSearchParams({ group: chosen });
}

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

/** The plot and the key of one issue of one group. */
function issueChart(rows, setting) {
  const column = (name) => rows.map((row) => row[name]);
  const lines = [{ kind: "forecast", label: "Forecast", values: column("forecast_mw") }];
  // A group that is a plain sum has no base forecast.
  if (!column("base_mw").includes(null)) {
    lines.unshift({ kind: "base", label: "Base", values: column("base_mw") });
  }
  const hour = (row) => clock.hour(rows[row].time);
  const { plot, key } = chart({
    ...setting,
    height: 260,
    times: column("time").map((time) => Date.parse(time) / 1000),
    stepped: true,
    clock: { hour, day: (row) => clock.day(rows[row].time), moment: hour },
    unit: "MW",
    lines,
    bands: bandsOf(rows[0], column),
    write: (values) => values.map((value) => number(value)).join("–"),
  });
  return [plot, key];
}

function showCharts(products, step, group, allRows) {
  const figures = products.map(({ name }) => html("figure", { id: name }));
  $("#charts").replaceChildren(...figures);
  // The products share one scale, so that they can be compared by eye.
  const ticks = ticksOf(allRows.flatMap(Object.values), group.capacity_mw);
  products.forEach(({ name, next_issue }, k) => {
    const rows = allRows.filter((row) => row.product === name);
    const flags = [...new Set(rows.map((row) => row.status))].filter((status) => status !== "ok");
    const times = [
      ...(rows.length ? [`Issued ${clock.full(rows[0].issued)}`] : []),
      next_issue ? `Next ${clock.moment(next_issue)}` : "Next on request",
    ];
    const badges = flags.map((flag) => html("span", { class: "flag" }, flag));
    const heading = html("h3", {}, TITLES[name], ...badges);
    const caption = html("figcaption", {}, heading, html("p", { class: "aside" }, times.join(" · ")));
    const title = `${TITLES[name]} forecast of ${group.name}`;
    const setting = { width: figures[k].clientWidth, ticks, step, title };
    const body = rows.length ? issueChart(rows, setting) : [html("p", { class: "empty" }, "No issue yet")];
    figures[k].append(caption, ...body);
  });
}

function plantItem(plant) {
  const since = plant.since ? `since ${clock.moment(plant.since)}` : "and not seen yet";
  const about = [plant.id, `${plant.kind}, ${number(plant.capacity_mw)} MW`];
  about.push(count(plant.disconnects, "disconnect"));
  const state = plant.state === "overdue" ? "connected, owes an answer" : `${plant.state} ${since}`;
  const item = html("li", { class: plant.state, title: about.join("\n") });
  item.append(html("b", {}, plant.id), html("span", {}, state));
  if (plant.refusal) item.append(html("span", { class: "refusal" }, `refused: ${plant.refusal}`));
  return item;
}

function showPlants(plants, search) {
  const online = plants.filter((plant) => plant.state === "online").length;
  $("#online").textContent = `${online.toLocaleString("en")} of ${plants.length.toLocaleString("en")} online`;
  const calm = (plant) => Number(plant.state === "online" && !plant.refusal);
  const found = plants.filter((plant) => plant.id.toLowerCase().includes(search));
  found.sort((a, b) => calm(a) - calm(b));
  const none = html("li", { class: "aside" }, "No plant matches.");
  $("#plants").replaceChildren(...(found.length ? found.map(plantItem) : [none]));
}

function runRow(run) {
  const cell = (text, kind = "") => html("td", { class: kind }, text);
  const missing = (plants) => {
    const title = plants.slice(0, 20).join(", ") + (plants.length > 20 ? ", …" : "");
    return html("td", { class: plants.length ? "amiss" : "aside", title }, number(plants.length));
  };
  return html(
    "tr",
    {},
    cell(clock.full(run.issued), "text"),
    cell(TITLES[run.product], "text"),
    cell(run.seconds.toFixed(2)),
    cell(number(run.rounds)),
    cell(number(run.reconciled_count)),
    missing(run.unreconciled),
    missing(run.estimated),
    cell([...(run.converged ? [] : ["Did not converge."]), ...run.notes].join(" "), "text notes"),
  );
}

function showRuns(runs) {
  $("#runs").hidden = !runs.length;
  $("#no-runs").hidden = runs.length > 0;
  $("#runs tbody").replaceChildren(...runs.map(runRow));
}

$("#group").onchange = ({ target }) => {
  location.hash = new URLSearchParams({ group: target.value });
};
$("#search").oninput = show;
addEventListener("resize", show);
addEventListener("hashchange", refresh);
refresh();
