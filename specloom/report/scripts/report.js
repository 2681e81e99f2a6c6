// The report's script. The page is whole without it.
import { Result } from "./data.js";
import { html } from "./dom.js";
import { explore } from "./explorer.js";
import { csvOf, mapDrawing, savingButtons } from "./saving.js";
import { enlivenTable } from "./tables.js";

function offerSaving(node, result) {
  const { src: url, alt: title } = node.querySelector("img");
  const picture = node.dataset.picture && JSON.parse(node.dataset.picture);
  const layers = picture?.layers.map((key) => !result?.depth && result?.layers.get(key)).filter(Boolean);
  const decoded = () =>
    new TextDecoder().decode(Uint8Array.from(atob(url.split(",")[1]), (letter) => letter.charCodeAt(0)));
  const ways = picture
    ? { drawing: () => mapDrawing({ ...picture, url }), data: layers.length && (() => csvOf(result.table(layers))) }
    : { drawing: decoded, data: node.dataset.csv && (() => node.dataset.csv) };
  node.append(html("div", { class: "controls" }, savingButtons({ title: () => title, ...ways })));
}

// A campaign's index says in the address how many folders above the report it lies.
function linkIndex() {
  const depth = Number(location.hash.match(/^#index=(\d\d?)$/)?.[1]);
  if (depth)
    document.querySelector("h1").before(html("a", { href: `${"../".repeat(depth)}index.html` }, "← All acquisitions"));
}

function startReport() {
  linkIndex();
  const data = JSON.parse(document.getElementById("explorer-data").textContent);
  const result = data && new Result(data);
  document.querySelectorAll("table").forEach(enlivenTable);
  for (const node of document.querySelectorAll("figure")) offerSaving(node, result);
  if (result) explore(result);
}

startReport();
