// Tables that sort, filter and save.
import { html, menu } from "./dom.js";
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
  const changed = () => table.dispatchEvent(new Event("rows", { bubbles: true }));
  for (const [column, heading] of headings.entries()) {
    const onclick = () => {
      const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
      body.append(
        ...rows.toSorted((a, b) => compareCells(a.cells[column]?.textContent, b.cells[column]?.textContent, way)),
      );
      changed();
    };
    if (rows.length > 1) heading.replaceChildren(html("button", { type: "button", onclick }, heading.textContent));
  }
  const count = html("span");
  const named = headings.findIndex((heading) => heading.textContent === "Substance");
  const substances = [...new Set(rows.map((row) => row.cells[named]?.textContent))].sort(collator.compare);
  const update = () => {
    const [words, substance] = [search.value.toLowerCase().split(/\s+/), substances[choice.value - 1]];
    for (const row of rows) {
      const texts = textsOf(row);
      row.hidden =
        !words.every((word) => texts.join(" ").toLowerCase().includes(word)) ||
        (substance ?? texts[named]) !== texts[named];
    }
    count.textContent =
      search.value || substance ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
    changed();
  };
  const search = html("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter the rows",
    oninput: update,
  });
  const choice = menu("Substance", ["Any substance", ...substances], update);
  const filter = [
    ...(substances.length > 1 && substances.length < rows.length ? [choice] : []),
    ...(rows.length > SHORT ? [search] : []),
  ];
  const title = () => table.closest("section").querySelector("h2")?.textContent ?? "table";
  const data = () => csvOf([...table.rows].filter((row) => !row.hidden).map(textsOf));
  const controls = html("div", { class: "controls" }, ...filter, count, savingButtons({ title, data }));
  if (headings.length || filter.length) table.parentNode.before(controls);
  table.parentNode.classList.toggle("long", rows.length > 3 * SHORT);
}
