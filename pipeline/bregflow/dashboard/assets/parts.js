// The parts of a page as elements. Everything from a store goes in as a text node.
"use strict";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

const linkTo = (link, ...children) => element("a", { href: `#${link}` }, ...children);
// Our messages put commands between backticks.
const withCode = (text) => text.split("`").map((piece, place) => (place % 2 ? element("code", {}, piece) : piece));
const noteOf = (text) => text && element("p", { className: "note" }, withCode(text));

function menuOf({ label, options, chosen }) {
  const choices = options.map(([text, link]) => element("option", { value: link, selected: text === chosen }, text));
  const select = element("select", { name: label, disabled: options.length < 2 }, choices);
  select.onchange = () => (location.hash = select.value);
  return element("label", {}, label, select);
}

function tabsOf({ options, chosen }) {
  return options.filter(([, link]) => source.holds(link)).map(([text, link]) =>
    element("a", { href: `#${link}`, ariaCurrent: text === chosen ? "page" : null }, text));
}

function fillListing(section, part) {
  const cell = (tag, content, place) => element(tag, { className: part.numeric[place] ? "number" : content.length > 60 ? "prose" : "" }, content);
  const rows = part.rows.map((row, number) => {
    const link = part.links[number];
    const first = link && source.holds(link) ? linkTo(link, row[0]) : row[0];
    return element("tr", {}, [first, ...row.slice(1)].map((content, place) => cell("td", content, place)));
  });
  const head = element("thead", {}, element("tr", {}, part.columns.map((name, place) => cell("th", name, place))));
  const table = element("table", {}, head, element("tbody", {}, rows));
  const scroll = section.querySelector(".scroll") ?? element("div", { className: "scroll", tabIndex: 0 });
  const { scrollTop, scrollLeft } = scroll;
  scroll.replaceChildren(table);
  section.replaceChildren(element("h2", {}, part.title), noteOf(part.note), scroll);
  scroll.scrollTo(scrollLeft, scrollTop);
}

function fillPlayer(section, { title, sounds }) {
  section.querySelectorAll("audio").forEach((audio) => URL.revokeObjectURL(audio.src));
  const players = Object.entries(sounds).map(([name, address]) => {
    const audio = element("audio", { controls: true, ariaLabel: name });
    audio.onplay = () => section.querySelectorAll("audio").forEach((other) => other === audio || other.pause());
    source.media(address).then((src) => (src ? (audio.src = src) : audio.replaceWith("is only in the dashboard.")));
    return element("div", {}, `${name} `, audio);
  });
  section.replaceChildren(element("h2", {}, title), ...players);
}

function fillCommand(section, { title, line, note }) {
  section.replaceChildren(element("h2", {}, title), element("pre", {}, line), noteOf(note));
}

// The plot's element is kept from one update to the next, and with it the reader's zoom.
function fillChart(section, chart, link, number) {
  const formats = (source.live ? ["pdf", "svg", "png"] : []).map((format) =>
    element("a", { href: source.figure(link, number, format), title: "This figure, for print" }, format.toUpperCase()));
  if (!section.firstChild) {
    section.append(element("div", { className: "heading" }), element("div", { className: "plot" }), element("p", { className: "note" }));
  }
  const [heading, plot, note] = section.children;
  heading.replaceChildren(element("h2", {}, chart.title), element("span", { className: "formats" }, formats));
  Object.assign(plot, { role: "figure", ariaLabel: chart.title });
  plot.style.height = chart.rows ? `${170 + 34 * chart.rows}px` : "";
  note.replaceChildren(...withCode(chart.note));
}

const FILL = { listing: fillListing, player: fillPlayer, command: fillCommand, chart: fillChart };
