// The table of runs. Its search, order and ticks outlive the updates that refill it.
"use strict";

const listed = { cards: [], rows: new Map(), picked: new Set(), column: "Started", rising: false };
const COLUMNS = {
  Run: (card) => card.name,
  Kind: (card) => card.facts.kind ?? "",
  Started: (card) => card.started ?? 0,
  Updated: (card) => card.updated ?? 0,
  Progress: (card) => (card.state === "damaged" ? -1 : card.share_done),
};

function dateCell(seconds) {
  if (!seconds) return element("td", {}, "–");
  const date = new Date(1000 * seconds);
  const time = element("div", { className: "note" }, date.toLocaleTimeString([], { timeStyle: "short" }));
  return element("td", { title: date.toISOString() }, date.toLocaleDateString([], { dateStyle: "medium" }), time);
}

function thumbnailOf(card, before) {
  if (before?.address === card.thumbnail) return before;
  const image = element("img", { alt: "", hidden: true, address: card.thumbnail });
  if (before) URL.revokeObjectURL(before.src);
  if (card.thumbnail) source.media(card.thumbnail).then((src) => src && Object.assign(image, { src, hidden: false }));
  return image;
}

function fillRow(row, card, redraw) {
  const tick = element("input", { type: "checkbox", checked: listed.picked.has(card.name), ariaLabel: `Compare ${card.name}` });
  tick.onchange = () => (listed.picked[tick.checked ? "add" : "delete"](card.name), redraw());
  const { kind, progress, ...others } = card.facts;
  const facts = Object.entries(others).filter(([, value]) => value !== "0").map((pair) => pair.join(" "));
  const open = row.querySelector("details")?.open ?? false;
  const linked = (content) => (card.link ? linkTo(card.link, content) : content);
  row.replaceChildren(
    element("td", {}, source.live && card.comparable && tick),
    element("td", { className: "thumbnail" }, linked(thumbnailOf(card, row.querySelector("img")))),
    element("td", { className: "prose" },
      element("h2", {}, linked(card.name)),
      card.finding,
      card.problems.map((text) => element("div", { className: "problem" }, withCode(text))),
      card.spec && element("details", { open }, element("summary", {}, "Spec"), element("pre", {}, card.spec))),
    element("td", {}, kind),
    dateCell(card.started),
    dateCell(card.updated),
    element("td", {},
      element("span", { className: `state ${card.state}` }, card.state), " ", progress,
      ["running", "stopped"].includes(card.state) && element("progress", { value: card.share_done, ariaLabel: "progress" }),
      facts.map((fact) => element("div", { className: "note" }, fact))),
  );
}

function drawRuns(section) {
  const [search, compare, body, count] = ["[type=search]", "button.compare", "tbody", ".count"].map((part) => section.querySelector(part));
  const words = search.value.toLowerCase().split(/\s+/);
  const text = (card) => [card.name, card.state, card.facts.kind, card.finding, card.spec].join(" ").toLowerCase();
  const key = COLUMNS[listed.column];
  const order = (a, b) => (typeof key(a) === "string" ? key(a).localeCompare(key(b), [], { numeric: true }) : key(a) - key(b));
  const cards = listed.cards.filter((card) => words.every((word) => text(card).includes(word)));
  const rows = cards.sort((a, b) => (listed.rising ? order(a, b) : order(b, a))).map((card) => {
    if (!listed.rows.has(card.name)) listed.rows.set(card.name, element("tr", { className: "card" }));
    const row = listed.rows.get(card.name);
    if (changed(row, card)) fillRow(row, card, () => drawRuns(document.querySelector("section.runs")));
    return row;
  });
  // Putting the same rows back would take the focus from a tick.
  if (rows.length !== body.rows.length || rows.some((row, place) => row !== body.rows[place])) body.replaceChildren(...rows);
  for (const head of section.querySelectorAll("th")) {
    head.ariaSort = head.textContent === listed.column ? (listed.rising ? "ascending" : "descending") : null;
  }
  const runs = listed.cards.map((card) => card.name).filter((name) => listed.picked.has(name)).sort();
  compare.disabled = runs.length < 2;
  compare.textContent = runs.length < 2 ? "Tick runs to compare" : `Compare ${runs.length} runs`;
  compare.onclick = () => (location.hash = canonical({ view: "across", runs: runs.join("\n") }));
  count.textContent = cards.length < listed.cards.length ? `${cards.length} of ${listed.cards.length} runs match` : "";
}

FILL.runs = (section, { cards }) => {
  listed.cards = cards;
  if (!section.firstChild) {
    const sortBy = (column) => () => {
      Object.assign(listed, { column, rising: column === listed.column ? !listed.rising : column === "Run" || column === "Kind" });
      drawRuns(section);
    };
    const heads = Object.keys(COLUMNS).map((name) => element("th", {}, element("button", { onclick: sortBy(name) }, name)));
    const head = element("thead", {}, element("tr", {}, element("th", { colSpan: 2 }), heads));
    const search = element("input", { type: "search", placeholder: "Search names, findings and specs", ariaLabel: "Search" });
    search.oninput = () => drawRuns(section);
    section.append(
      element("div", { className: "heading" },
        search,
        element("span", { className: "note count" }),
        element("button", { className: "compare", hidden: !source.live })),
      element("div", { className: "scroll" }, element("table", {}, head, element("tbody"))),
    );
  }
  drawRuns(section);
};
