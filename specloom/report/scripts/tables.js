// Tables that sort, filter and save.
import { html } from "./dom.js";
import { csvOf, savingButtons } from "./saving.js";

const SHORT = 8; // rows, which need no filter
const collator = new Intl.Collator("en", { numeric: true });

// By the number that a cell begins with, if both have one. Empty cells come last either way.
function compareCells(a, b, way) {
  if (!a || !b) return !a - !b;
  const [first, second] = [a, b].map((text) => parseFloat(text.replace(/(\d),(?=\d{3})/g, "$1").replace(/^[<>]/, "")));
  return way * (first - second || collator.compare(a, b));
}

export function enlivenTable(table) {
  const [body] = table.tBodies;
  const rows = [...body.rows];
  const headings = [...(table.tHead?.rows[0].cells ?? [])];
  const textsOf = (row) => [...row.cells].map((cell) => cell.textContent);
  for (const [column, heading] of headings.entries()) {
    const onclick = () => {
      const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
      body.append(
        ...rows.toSorted((a, b) => compareCells(a.cells[column]?.textContent, b.cells[column]?.textContent, way)),
      );
    };
    if (rows.length > 1) heading.replaceChildren(html("button", { type: "button", onclick }, heading.textContent));
  }
  const count = html("span");
  const oninput = (event) => {
    const words = event.target.value.toLowerCase().split(/\s+/);
    for (const row of rows) row.hidden = !words.every((word) => textsOf(row).join(" ").toLowerCase().includes(word));
    count.textContent = event.target.value ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
  };
  const filter =
    rows.length > SHORT
      ? [html("input", { type: "search", placeholder: "Filter", "aria-label": "Filter the rows", oninput }), count]
      : [];
  const title = () => table.closest("section").querySelector("h2")?.textContent ?? "table";
  const data = () => csvOf([...table.rows].filter((row) => !row.hidden).map(textsOf));
  const controls = html("div", { class: "controls" }, ...filter, savingButtons({ title, data }));
  if (headings.length || filter.length) table.parentNode.before(controls);
  table.parentNode.classList.toggle("long", rows.length > 3 * SHORT);
}
