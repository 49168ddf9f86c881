// Drawing with Plotly, and what clicks and zooms do.
"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", ...(source.live ? [] : ["toImage"])]],
  toImageButtonOptions: { format: "svg", filename: "figure" },
};

function layoutOf(plot, chart, link) {
  const zoomable = Object.keys(chart.windows).length > 0;
  const layout = {
    ...structuredClone(chart.layout),
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" },
    margin: { l: 48, r: 12, t: 26, b: 44 },
    showlegend: chart.data.some((trace) => trace.name && trace.showlegend !== false),
    legend: { orientation: "h", x: 0, y: 0, xref: "container", yref: "container", yanchor: "bottom" },
    hovermode: "closest",
    // Within this many pixels a curve takes the hover, and the click, from the cell beneath it.
    hoverdistance: chart.layout.coloraxis ? 3 : 20,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#8a8f98", align: "left", font: { color: "#1b1f24" } },
    // On a touch screen a drag must scroll the page, unless zooming is what the chart is for.
    dragmode: matchMedia("(pointer: coarse)").matches && !zoomable ? false : "zoom",
    // A zoom outlives updates of the same view.
    uirevision: link,
  };
  if (chart.width === "crowded" && plot.clientWidth > 800) layout.legend = { x: 1.02, y: 1, tracegroupgap: 0 };
  // Named rows are few, and a legend below them would lie on the axis's title.
  if (chart.rows) layout.margin.b = 70;
  if (chart.windows.xaxis && !chart.windows.yaxis) layout.yaxis.fixedrange = true;
  return layout;
}

// The cell under the pointer, even where a curve is drawn over it.
function cellAt(plot, event) {
  const frame = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const { xaxis, yaxis } = plot.layout;
  const along = (range, share) => range[0] + share * (range[1] - range[0]);
  const x = along(xaxis.range, (event.clientX - frame.left) / frame.width);
  const y = along(yaxis.range, (frame.bottom - event.clientY) / frame.height);
  const column = plot.data.find((trace) => trace.type === "heatmap" && trace.x[0] <= x && x < trace.x[1]);
  const row = column?.y.findIndex((edge) => edge > y) - 1;
  return column?.z[row]?.[0] == null ? null : column.customdata[row][0];
}

function openCell(plot, event, points) {
  const { click } = plot.chart;
  const disc = points.find((point) => point.data.marker?.coloraxis);
  const facts = click && (disc?.customdata ?? cellAt(plot, event));
  if (!facts) return;
  const query = new URLSearchParams(click.link);
  for (const [key, place] of Object.entries(click.keys)) query.set(key, facts[place]);
  if (source.holds(query)) location.hash = canonical(query);
  else plot.nextSibling.textContent = "This report does not list the trials. The dashboard does, from the store.";
}

// Plotly gives a date as "2020-01-31 12:00", or without its time.
const secondsOf = (date) => Date.parse(date.includes(" ") ? `${date.replace(" ", "T")}Z` : date) / 1000;

// The server draws the new window in full detail. A report can only zoom the page's other charts alike.
function followZoom(plot, change) {
  const query = new URLSearchParams(location.hash.slice(1));
  const before = canonical(query);
  for (const [axis, { key, unit, origin }] of Object.entries(plot.chart.windows)) {
    const ends = [change[`${axis}.range[0]`], change[`${axis}.range[1]`]];
    const reset = change[`${axis}.autorange`] || change[`${axis}.range`];
    if (ends[0] === undefined && !reset) continue;
    const places = ends.map((end) => ((typeof end === "string" ? secondsOf(end) : end) - origin) / unit);
    if (!source.live) zoomOthers(plot, axis, key);
    else if (reset) query.delete(key);
    else query.set(key, `${Math.floor(Math.min(...places))}_${Math.ceil(Math.max(...places)) + 1}`);
  }
  if (canonical(query) !== before) location.hash = canonical(query);
}

function zoomOthers(plot, axis, key) {
  const range = [...plot.layout[axis].range];
  for (const other of document.querySelectorAll(".plot")) {
    if (other.chart?.windows[axis]?.key === key && String(other.layout[axis].range) !== String(range)) {
      Plotly.update(other, {}, { [`${axis}.range`]: range });
    }
  }
}

async function drawChart(plot, chart, link) {
  const first = !plot.chart;
  plot.chart = chart;
  await Plotly.react(plot, chart.data, layoutOf(plot, chart, link), CONFIG);
  if (!first) return;
  plot.on("plotly_click", ({ event, points }) => openCell(plot, event.changedTouches?.[0] ?? event, points));
  plot.on("plotly_hover", () => plot.classList.toggle("pointing", Boolean(plot.chart.click)));
  plot.on("plotly_unhover", () => plot.classList.remove("pointing"));
  plot.on("plotly_relayout", (change) => followZoom(plot, change));
}
