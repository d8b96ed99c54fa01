// Sort a table by a click on its heading, and search the long ones.
for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.lastElementChild.cells];
  const units = { kB: 1e3, MB: 1e6, GB: 1e9 };
  const number = (text) =>
    parseFloat(text.replace("−", "-").replace(/[<,]/g, "")) * (units[text.slice(-2)] ?? 1);

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      rows.sort((...pair) => {
        const [a, b] = pair.map((row) => row.cells[column].textContent);
        if (heading.matches(".text")) return sign * a.localeCompare(b);
        return isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b)) || 0;
      });
      body.replaceChildren();
      body.append(...rows);
    };
  });

  if (rows.length > 20) {
    const search = document.createElement("input");
    Object.assign(search, { type: "search", placeholder: "Find a plant", ariaLabel: "Find a plant" });
    search.oninput = () => {
      const wanted = search.value.trim().toLowerCase();
      for (const row of rows) row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted);
    };
    table.parentElement.before(search);
  }
}
