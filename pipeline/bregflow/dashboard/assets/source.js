// Where pages come from: the server, or the report's own file. A link is the query after "#".
"use strict";

function canonical(link) {
  const query = new URLSearchParams(link);
  query.sort();
  return query.toString();
}

// Relative to the page, so that a proxy may serve it under a prefix, and without any password in its URL.
function address(path, link) {
  return `${new URL(path, location.origin + location.pathname)}?${link}`;
}

const server = {
  live: true,
  holds: () => true,
  async page(link, since) {
    const response = await fetch(address("page", `${link}&since=${since ?? ""}`));
    if (!response.ok) throw new Error(await response.text());
    return response.status === 204 ? null : response.json();
  },
  table: (link, page, name) => address(`data/${encodeURIComponent(name)}.csv`, link),
  // Fetched whole, so that a player can seek.
  async media(name) {
    const response = await fetch(address(...`media/${name}`.split("?")));
    return response.ok ? URL.createObjectURL(await response.blob()) : null;
  },
  figure: (link, number, format) => address(`figure/${number}.${format}`, link),
};

function embedded(element) {
  const { links, pages, absent, media } = JSON.parse(element.textContent);
  const places = new Map(links.map(([link, place]) => [canonical(link), place]));
  return {
    live: false,
    holds: (link) => places.has(canonical(link)),
    async page(link) {
      const packed = pages[places.get(canonical(link)) ?? absent];
      const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
      return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
    },
    media: async (name) => media[name],
    table: (link, page, name) =>
      name in page.csv ? URL.createObjectURL(new Blob([page.csv[name]], { type: "text/csv" })) : null,
  };
}

const source = document.getElementById("report") ? embedded(document.getElementById("report")) : server;
