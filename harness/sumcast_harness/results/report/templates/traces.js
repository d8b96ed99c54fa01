// Forecasts against measurements for the chosen node. The data comes from traces.py.
{
  const find = (id) => document.getElementById(id);
  const data = JSON.parse(find("traces").textContent);
  const [svg, nodes, views] = ["trace", "node", "view"].map(find);
  const [LEFT, RIGHT, TOP, BOTTOM] = [56, 988, 26, 292];
  const LINES = { base: "Alone", forecast: "Together", actual: "Measured" };
  let pagesBack = 0;

  const add = (tag, attributes, text = "") => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return svg.appendChild(element);
  };
  // Clock readings are already local, so they are written as if they were UTC.
  const written = (clock, parts) =>
    new Date(1000 * clock).toLocaleString("en-GB", { timeZone: "UTC", ...parts });
  const DATE = { day: "numeric", month: "short" };
  const HOUR = { hour: "2-digit", minute: "2-digit" };

  // The unbroken stretches of `indices` at which every one of `series` has a value.
  const stretches = (indices, ...series) => {
    const found = [[]];
    for (const i of indices) {
      if (series.every((values) => values[i] !== null)) found.at(-1).push(i);
      else found.push([]);
    }
    return found.filter((stretch) => stretch.length);
  };

  const draw = () => {
    const node = nodes.selectedIndex;
    const view = data.views[views.selectedIndex];
    const pages = Math.max(Math.ceil((view.times.length - 1) / data.page), 1);
    pagesBack = Math.min(pagesBack, pages - 1);
    const first = Math.max(view.times.length - (pagesBack + 1) * data.page, 0);
    const shown = [...view.times.keys()].slice(first, first + data.page);
    find("earlier").disabled = pagesBack === pages - 1;
    find("later").disabled = pagesBack === 0;

    const [unit, perMW] = data.capacity[node] < 1 ? ["kW", 1000] : ["MW", 1];
    const scale = (data.capacity[node] * perMW) / data.steps;
    const names = [...Object.keys(LINES), ...(view.band ? ["low", "high"] : [])];
    const series = Object.fromEntries(
      names.map((name) => [name, view[name][node].map((v) => (v === null ? null : v * scale))]),
    );
    const values = names.flatMap((name) => shown.map((i) => series[name][i] ?? 0));
    const most = Math.max(...values, 0.05 * data.steps * scale);
    const decade = 10 ** Math.floor(Math.log10(most / 6));
    const tick = decade * [1, 2, 5, 10].find((size) => size * decade * 6 >= most);
    const [low, high] = [Math.min(...values, 0), Math.ceil(most / tick) * tick];
    const [start, end] = [view.times[first], view.times[shown.at(-1)]];
    const x = (i) => LEFT + ((RIGHT - LEFT) * (view.times[i] - start)) / (end - start || 1);
    const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
    const points = (indices, name) => indices.map((i) => `${x(i)},${y(series[name][i])}`).join(" ");
    const rounded = (value) => (+value.toPrecision(3)).toLocaleString("en-GB");

    svg.replaceChildren();
    add("text", { x: LEFT - 8, y: 11, "text-anchor": "end" }, unit);
    for (let k = 0; k * tick < high + tick / 2; k++) {
      add("path", { class: "rule", d: `M${LEFT},${y(k * tick)}H${RIGHT}` });
      add("text", { x: LEFT - 8, y: y(k * tick) + 4, "text-anchor": "end" }, rounded(k * tick));
    }
    const every = 3600 * (end - start > 3 * 86400 ? 24 : end - start > 43200 ? 6 : 1);
    let labelled = -Infinity;
    for (const i of shown) {
      if (view.clock[i] % every || x(i) < labelled + 70) continue;
      labelled = x(i);
      add("path", { class: "rule", d: `M${x(i)},${TOP}V${BOTTOM}` });
      const label = written(view.clock[i], view.clock[i] % 86400 ? HOUR : DATE);
      const anchor = x(i) > RIGHT - 20 ? "end" : "middle";
      add("text", { x: x(i), y: BOTTOM + 20, "text-anchor": anchor }, label);
    }
    for (const run of view.band ? stretches(shown, series.low, series.high) : []) {
      add("path", { class: "band", d: `M${points(run, "low")} ${points(run.reverse(), "high")}Z` });
    }
    for (const name in LINES) {
      const d = stretches(shown, series[name]).map((run) => `M${points(run, name)}h0`);
      add("path", { class: name, d: d.join("") });
    }

    const cursor = add("path", { class: "cursor" });
    const showKey = (i) => {
      const read = (name) => (series[name][i] === null ? "–" : rounded(series[name][i]));
      const entry = (className, label, reading) =>
        Object.assign(document.createElement("span"), {
          className,
          textContent: i === undefined ? label : `${label} ${reading()} ${unit}`,
        });
      find("key").replaceChildren(
        ...Object.entries(LINES).map(([name, label]) => entry(name, label, () => read(name))),
        view.band ? entry("band", view.band, () => `${read("low")} to ${read("high")}`) : "",
        i === undefined ? "" : written(view.clock[i], { ...DATE, ...HOUR }),
      );
      cursor.setAttribute("d", i === undefined ? "" : `M${x(i)},${TOP}V${BOTTOM}`);
    };
    svg.onpointermove = ({ clientX }) => {
      const box = svg.getBoundingClientRect();
      const at = ((clientX - box.left) / box.width) * svg.viewBox.baseVal.width;
      showKey(shown.reduce((a, b) => (Math.abs(x(a) - at) <= Math.abs(x(b) - at) ? a : b)));
    };
    svg.onpointerleave = () => showKey();
    showKey();
  };

  nodes.append(...data.nodes.map((name) => new Option(name)));
  views.append(...data.views.map((view) => new Option(view.label)));
  nodes.onchange = views.onchange = draw;
  find("earlier").onclick = () => draw(pagesBack++);
  find("later").onclick = () => draw(pagesBack--);
  find("gains").onclick = ({ target }) => {
    if (!target.dataset.node) return;
    nodes.selectedIndex = target.dataset.node;
    draw();
  };
  draw();
}
