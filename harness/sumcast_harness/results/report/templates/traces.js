// Forecasts against measurements for the chosen node. The data comes from traces.py, and `chart`,
// `clockOf`, `number` and `ticksOf` from the library's chart.js, which stands before this.
{
  const find = (id) => document.getElementById(id);
  const data = JSON.parse(find("traces").textContent);
  const [nodes, views] = ["node", "view"].map(find);
  const FORECASTS = data.alone ? { forecast: "Alone" } : { base: "Alone", forecast: "Together", best: "Best" };
  const LINES = { ...FORECASTS, actual: "Measured" };
  // Clock readings are already local, so they are written as if they were UTC.
  const utc = clockOf("UTC");
  let pagesBack = 0;

  const draw = () => {
    const node = nodes.selectedIndex;
    const view = data.views[views.selectedIndex];
    const pages = Math.max(Math.ceil((view.times.length - 1) / data.page), 1);
    pagesBack = Math.min(pagesBack, pages - 1);
    const first = Math.max(view.times.length - (pagesBack + 1) * data.page, 0);
    const onPage = (values) => values.slice(first, first + data.page);
    find("earlier").disabled = pagesBack === pages - 1;
    find("later").disabled = pagesBack === 0;

    const [unit, perMW] = data.capacity[node] < 1 ? ["kW", 1000] : ["MW", 1];
    const capacity = data.capacity[node] * perMW;
    const series = (name) =>
      onPage(view[name][node]).map((v) => (v === null ? null : (v * capacity) / data.steps));
    const lines = Object.entries(LINES)
      .map(([kind, label]) => ({ kind, label, values: series(kind) }))
      // A group has no best forecast.
      .filter(({ kind, values }) => kind !== "best" || values.some((value) => value !== null));
    const bands = view.band ? [{ label: view.band, low: series("low"), high: series("high") }] : [];
    const drawn = [...lines.map(({ values }) => values), ...bands.flatMap(({ low, high }) => [low, high])];
    const written = (format) => (row) => format(1000 * view.clock[first + row]);

    const { plot, key } = chart({
      title: `Forecasts against measurements of ${data.nodes[node]}`,
      width: 1000,
      height: 320,
      times: onPage(view.times),
      step: data.resolution,
      stepped: false,
      clock: { hour: written(utc.hour), day: written(utc.day), moment: written(utc.moment) },
      unit,
      ticks: ticksOf(drawn.flat(), capacity),
      lines,
      bands,
      // Values are stored to a thousandth of capacity, so a fourth digit would be noise.
      write: (values) => `${values.map((value) => number(value, 3)).join(" to ")} ${unit}`,
    });
    find("trace").replaceChildren(plot);
    find("key").replaceChildren(key);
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
