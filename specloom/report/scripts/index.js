// A campaign's index: sorting, filters, pages, and each substance's share across the acquisitions.
import { button, figure, html, menu } from "./dom.js";
import { Plot } from "./plot.js";

const PAGE = 100;
const DAY = 86_400_000;
const names = new Intl.Collator("en", { numeric: true });
const ORDERS = {
  "Failed first": (a, b) => (b.status === "failed") - (a.status === "failed"),
  "By name": () => 0,
  "Newest first": (a, b) => (b.date > a.date) - (b.date < a.date),
  "Oldest first": (a, b) => (a.date > b.date) - (a.date < b.date),
  "Most warnings first": (a, b) => b.warnings - a.warnings,
  "By substance": (a, b) =>
    !a.substances.length - !b.substances.length || names.compare(a.substances[0], b.substances[0]),
};
const STATUSES = {
  "Any status": () => true,
  Complete: (row) => row.status === "complete",
  Failed: (row) => row.status === "failed",
  "With warnings": (row) => row.warnings > 0,
  "Without warnings": (row) => row.status === "complete" && !row.warnings,
};

// A function that plots the shares of the rows that it is given, in their order.
function sharePlot(node, all) {
  let rows = [];
  const colours = JSON.parse(node.dataset.colours);
  // The joint components come in one order, and each takes the name that most acquisitions give it.
  const tallies = [];
  for (const row of all) {
    for (const [k, [name]] of row.shares.entries()) {
      tallies[k] ??= new Map();
      tallies[k].set(name, (tallies[k].get(name) ?? 0) + 1);
    }
  }
  const titles = tallies.map((tally) => [...tally].sort((a, b) => b[1] - a[1])[0][0]);
  const plot = new Plot(node, {
    label: "Acquisition, in the order of the list",
    controls: [html("b", {}, "Share of the signal (%)")],
    words: (_, k) =>
      `${rows[k].source}: ${rows[k].shares.map(([, share]) => `${Math.round(100 * share)}%`).join(", ")}`,
    onpick: (from, to) =>
      from === to
        ? rows[Math.round(from) - 1]?.node.querySelector("a").click()
        : plot.show([Math.min(from, to), Math.max(from, to)]),
  });
  return (chosen) => {
    rows = chosen.filter((row) => row.shares.length);
    const [x, labels] = [rows.map((_, k) => k + 1), rows.map((row) => row.source)];
    const style = { x, labels, dots: true, width: rows.length > 300 ? 3 : 8 };
    const curve = (name, k) => ({
      name,
      colour: colours[k % colours.length],
      y: rows.map((row) => 100 * row.shares[k]?.[1]),
      ...style,
    });
    plot.view = null;
    plot.set("Share of the signal (%)", titles.map(curve));
  };
}

// A function that plots one figure of the rows that it is given against their dates.
function trendPlot(node, all) {
  const figures = [...new Set(all.flatMap((row) => row.trends.map(([name]) => name)))];
  if (!figures.length) return null;
  let [given, rows] = [[], []];
  const own = (row) => row.trends.find(([name]) => name === figures[choice.value])?.[1];
  const show = (chosen) => {
    given = chosen;
    rows = given.filter((row) => own(row) !== undefined).sort(ORDERS["Oldest first"]);
    const x = rows.map((row) => Date.parse(`${row.date.replace(" ", "T").padEnd(16, "T00:00")}Z`) / DAY);
    const curve = { name: figures[choice.value], colour: "#2458c4", x, y: rows.map(own), dots: true, width: 8 };
    plot.view = null;
    plot.set(curve.name, [{ ...curve, labels: rows.map((row) => row.date) }]);
    if (!x.length || x[0] !== x.at(-1)) return;
    plot.limits = [x[0] - 1, x[0] + 1]; // about a lone date, the plot's own margins would be years
    plot.draw();
  };
  const choice = menu("Figure", figures, () => show(given));
  const plot = new Plot(node, {
    label: "Date",
    controls: [html("b", {}, "Trend"), choice],
    tickWords: (x, span) =>
      new Date(x * DAY)
        .toISOString()
        .slice(span < 8 ? 5 : 0, span < 8 ? 16 : 10)
        .replace("T", " "),
    words: (curve, k) => `${rows[k].source}, ${rows[k].date}: ${figure(curve.y[k])}`,
  });
  return show;
}

function startIndex() {
  const [list, pages, shares] = ["rows", "pages", "shares"].map((id) => document.getElementById(id));
  const all = [...list.children].map((node) => ({
    node,
    text: node.textContent.toLowerCase(),
    ...JSON.parse(node.dataset.row),
  }));
  all.sort((a, b) => names.compare(a.source, b.source));
  const substances = [...new Set(all.flatMap((row) => row.substances))].sort(names.compare);
  const plotShares = shares && sharePlot(shares, all);
  const plotTrend = trendPlot(document.getElementById("trend"), all);
  let chosen = all;

  const showPage = (first) => {
    list.replaceChildren(...chosen.slice(first, first + PAGE).map((row) => row.node));
    const turn = (text, to) => {
      const go = () => {
        showPage(to);
        list.querySelector("a:not([tabindex])")?.focus();
      };
      return Object.assign(button(text, go), { disabled: to < 0 || to >= chosen.length });
    };
    const place = `${first + 1} to ${Math.min(first + PAGE, chosen.length)}`;
    pages.replaceChildren(
      ...(chosen.length > PAGE ? [turn("Previous", first - PAGE), place, turn("Next", first + PAGE)] : []),
    );
  };
  const update = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const substance = substances[substanceMenu.value - 1];
    chosen = all
      .filter(Object.values(STATUSES)[statusMenu.value])
      .filter((row) => !substance || row.substances.includes(substance))
      .filter((row) => !row.date || (row.date >= from.value && (!until.value || row.date.slice(0, 10) <= until.value)))
      .filter((row) => words.every((word) => row.text.includes(word)))
      .sort(Object.values(ORDERS)[orderMenu.value]);
    count.textContent = `${chosen.length.toLocaleString("en")} of ${all.length.toLocaleString("en")}`;
    showPage(0);
    plotShares?.(chosen);
    plotTrend?.(chosen);
  };

  const search = html("input", {
    type: "search",
    placeholder: "Name, warning or error",
    "aria-label": "Search",
    oninput: update,
  });
  const [from, until] = [0, 1].map(() => html("input", { type: "date", oninput: update }));
  const [statusMenu, orderMenu] = [
    menu("Status", Object.keys(STATUSES), update),
    menu("Order", Object.keys(ORDERS), update),
  ];
  const substanceMenu = Object.assign(menu("Substance", ["Any substance", ...substances], update), {
    hidden: !substances.length,
  });
  const count = html("b", { "aria-live": "polite", id: "count" });
  const dates = [html("label", {}, "From", from), html("label", {}, "to", until)];
  document.getElementById("filters").append(search, statusMenu, substanceMenu, ...dates, orderMenu, count);
  update();
  // After Back, the browser puts the filters as they were, and tells no one.
  addEventListener("pageshow", () => setTimeout(update));
  list.classList.add("paged");
}

startIndex();
