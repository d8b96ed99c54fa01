// The status page. It reads the same API as any other client.
import { clockOf, html, number } from "./chart.js";
import { TITLES, showLatest, showPast } from "./figures.js";

const REFRESH_MS = 5000;
const PATIENCE_MS = 15000;
const PAST_MS = 600000;
const DAY_MS = 86400000;
const UTC_TIME = /\d{4}-\d\d-\d\dT[\d:]{8}Z/g;
const MOST_POINTS = 700;
const $ = (selector) => document.querySelector(selector);
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

let data, clock, timer, kept;
let attempt = 0;

async function get(path) {
  // fetch refuses an address that holds a password, as the page's own may.
  const address = new URL(`v1/${path}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 422) throw new Error((await response.json()).detail);
  if (!response.ok) throw new Error(`The coordinator answers ${response.status}`);
  return response.json();
}

async function load() {
  const status = await get("status");
  const chosen = new URLSearchParams(location.hash.slice(1)).get("group");
  const group = status.groups.find(({ name }) => name === chosen) ?? status.groups[0];
  const paths = [`forecasts?group=${encodeURIComponent(group.name)}`, "plants", "runs?limit=8"];
  const [rows, plants, runs] = await Promise.all(paths.map(get));
  return { status, group, rows, plants, runs, past: await recentPast(status, group, runs) };
}

/** The past is costly to read and changes with each run, so it is kept until the next. */
async function recentPast(status, group, runs) {
  const days = Number($("#days").value);
  const occasion = [group.name, days, runs.map((run) => run.published)];
  const key = JSON.stringify([occasion, Math.floor(Date.now() / PAST_MS)]);
  if (kept?.key === key) return kept.past;
  // A past that cannot be had must not hide the alarms.
  const past = await loadPast(status, group, days).catch((error) => ({ problem: error.message }));
  if (!past.problem) kept = { key, past };
  return past;
}

async function loadPast({ products, resolution_seconds: own }, group, days) {
  // Off the clock, the latest issue is the coordinator's present.
  const issues = products.map((product) => Date.parse(product.latest_issue)).filter(Boolean);
  const until = products[0].next_issue || !issues.length ? Date.now() : Math.max(...issues);
  const since = until - days * DAY_MS;
  const step = (until - since) / 1000 / own > MOST_POINTS ? Math.max(own, 3600) : own;
  const iso = (time) => new Date(time).toISOString();
  const period = new URLSearchParams({ group: group.name, since: iso(since), until: iso(until) });
  const merged = `${period}&resolution=${step}s`;
  const paths = [`forecasts?${merged}`, `actuals?${merged}`, `scores?${period}`];
  const [rows, actuals, scores] = await Promise.all(paths.map(get));
  return { rows, actuals, scores, step, merged: step > own };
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
  const alarms = data.status.alarms.length;
  showHealth(...(alarms ? ["bad", count(alarms, "alarm")] : ["good", "Running"]));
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
  const { status, group, rows, plants, runs, past } = data;
  const { products, resolution_seconds: step } = status;
  redraw(showHeader, status.name, status.version, status.groups);
  redraw(showConcerns, status.alarms, status.warnings);
  redraw(showGroups, status.groups, group.name);
  redraw(showLatest, clock, products, step, group, rows, innerWidth);
  redraw(showPast, clock, products.map(({ name }) => name), group, past, innerWidth);
  redraw(showPlants, plants, $("#search").value.trim().toLowerCase());
  redraw(showRuns, runs);
}

function showHealth(kind, text) {
  $("#health").className = kind;
  if ($("#health").textContent !== text) $("#health").textContent = text;
}

function showHeader(name, version, [total]) {
  $("#version").textContent = version;
  document.title = `${name} · Sumcast`;
  $("#name").textContent = name;
  const size = `${count(total.plant_count, "plant")} · ${number(total.capacity_mw)} MW`;
  $("#about").textContent = `${size} · times in ${clock.zone}`;
}

function showConcerns(alarms, warnings) {
  // The rest of the page is in the federation's time zone.
  const local = (text) => text.replace(UTC_TIME, (time) => (Date.parse(time) ? clock.full(time) : time));
  const list = (id, noun, texts) => {
    $(id).hidden = !texts.length;
    $(`${id} h2`).textContent = count(texts.length, noun);
    $(`${id} ul`).replaceChildren(...texts.map((text) => html("li", {}, local(text))));
  };
  list("#alarms", "alarm", alarms.map(({ message }) => message));
  list("#warnings", "warning", warnings.slice(alarms.length));
}

function showGroups(groups, chosen) {
  const option = ({ name, capacity_mw }) =>
    html("option", { value: name }, `${name} (${number(capacity_mw)} MW)`);
  $("#group").replaceChildren(...groups.map(option));
  $("#group").value = chosen;
  $("#whose").textContent = chosen;
  for (const link of ["#csv", "#json", "#actuals"]) {
    $(link).search = new URLSearchParams({ group: chosen });
  }
}

function plantItem(plant) {
  const since = plant.since ? `since ${clock.moment(plant.since)}` : "and not seen yet";
  const about = [plant.id, `${plant.kind}, ${number(plant.capacity_mw)} MW`];
  about.push(count(plant.disconnects, "disconnect"));
  const state = plant.state === "overdue" ? "connected, owes an answer" : `${plant.state} ${since}`;
  const item = html("li", { class: plant.state, title: about.join("\n") });
  item.append(html("b", {}, plant.id), html("span", {}, state));
  if (plant.refusal) item.append(html("span", { class: "refusal" }, `last refused: ${plant.refusal}`));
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
$("#days").onchange = refresh;
$("#search").oninput = show;
addEventListener("resize", show);
addEventListener("hashchange", refresh);
refresh();
