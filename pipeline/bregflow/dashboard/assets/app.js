// Shows the page that the URL names, and keeps it up to date.
"use strict";

const POLL_MILLISECONDS = 2000;
const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
let shown = {};
let turn = 0;
let timer;

// Whether `content` is new to this element. Leaving the rest alone keeps open menus and selected text.
function changed(target, content) {
  const text = JSON.stringify(content);
  return target.content !== text && Boolean((target.content = text));
}

function discard(section) {
  section.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  section.remove();
}

function showHead(page, link) {
  document.title = [page.tabs?.chosen, page.title, "bregflow"].filter(Boolean).join(" · ");
  main.classList.toggle("failed", Boolean(page.failed));
  byId("title").textContent = page.title;
  const fill = (id, content, make) => changed(byId(id), content) && byId(id).replaceChildren(...make());
  fill("finding", page.finding, () => withCode(page.finding));
  fill("subject", [page.back, page.subject], () => [page.back && linkTo(page.back, "← Back"), page.subject]);
  fill("tabs", page.tabs, () => (page.tabs ? tabsOf(page.tabs) : []));
  fill("menus", page.menus, () => page.menus.map(menuOf));
  fill("downloads", [link, page.data], () =>
    page.data.map((name) => {
      const href = source.table(link, page, name);
      const file = `${name}.csv`;
      return href ? element("a", { href, download: file }, `↓ ${file}`) : `${file} is too large for a report.`;
    }));
}

// Lays out every part at once, and returns the charts that are yet to be drawn.
function showParts(page, link) {
  const sections = [...byId("parts").children];
  const charts = page.parts.filter((part) => part.type === "chart");
  const parts = page.parts[0]?.type === "card" ? [{ type: "runs", cards: page.parts }] : page.parts;
  sections.slice(parts.length).forEach(discard);
  parts.forEach((part, place) => {
    const className = `${part.type} ${part.width ?? ""}`;
    let section = sections[place];
    if (section?.className !== className) {
      const old = section;
      section = byId("parts").insertBefore(element("section", { className }), old ?? null);
      if (old) discard(old);
    }
    if (changed(section, [link, part])) {
      FILL[part.type](section, part, link, charts.indexOf(part));
      if (part.type === "chart") section.undrawn = part;
    }
  });
  return [...byId("parts").children].filter((section) => section.undrawn);
}

async function show(page, link, mine) {
  const view = String(["run", "view"].map((key) => new URLSearchParams(link).get(key)));
  if (view !== shown.view) {
    [...byId("parts").children].forEach(discard);
    scrollTo(0, 0);
  }
  shown = { link, view, version: page.version };
  showHead(page, link);
  for (const section of showParts(page, link)) {
    // A pause lets the browser paint what is there, and take a click that leads elsewhere.
    await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume)));
    if (mine !== turn) return;
    const chart = section.undrawn;
    section.undrawn = null;
    await drawChart(section.querySelector(".plot"), chart, link);
  }
}

async function update() {
  const mine = ++turn;
  const link = canonical(location.hash.slice(1));
  clearTimeout(timer);
  if (link !== shown.link) main.ariaBusy = "true";
  try {
    const drawn = ![...byId("parts").children].some((section) => section.undrawn);
    const page = await source.page(link, link === shown.link && drawn ? shown.version : "");
    if (mine !== turn) return;
    byId("notice").hidden = true;
    if (page) await show(page, link, mine);
  } catch (error) {
    if (mine !== turn) return;
    const advice = source.live ? "The dashboard does not answer. Trying again" : "This page cannot be shown";
    Object.assign(byId("notice"), { hidden: false, textContent: `${advice} (${error.message}).` });
  }
  if (mine !== turn) return;
  main.ariaBusy = "false";
  if (source.live && !document.hidden) timer = setTimeout(update, POLL_MILLISECONDS);
}

addEventListener("hashchange", update);
if (source.live) document.addEventListener("visibilitychange", () => document.hidden || update());
update();
