"""The app's pages, found by following its links, in one HTML file."""

import base64
import gzip
import hashlib
import heapq
import itertools
import json
from collections import Counter
from collections.abc import Iterator

from bregflow.dashboard import shell, site
from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.pages import Card, Listing, Page, link_to, query_of
from bregflow.dashboard.render.payload import as_csv, payload
from bregflow.store.nodes import Json

# With Plotly's 5 MB, this keeps a report under 10 MB.
_MOST_BYTES = 4_000_000
# These two bound the time that a report takes, without making its contents depend on a clock.
_MOST_PAGES, _MOST_UNPACKED_BYTES = 400, 12_000_000
# The pages of these views read more than aggregates, and the pairs of runs are many.
_MOST_OF_A_VIEW = {"across": 12, "signal": 60}
_MOST_CSV_VALUES = 300_000
# A cell's trials are raw rows, so they are included only for a run of at most this many.
_MOST_TRIALS = 10_000

_ABSENT = Page(
    "This view is not in the report, which holds no single trials and is limited in size. "
    "`bregflow dashboard` shows it, from the store.",
    back=link_to(view="runs"),
)


def _links(page: Page) -> Iterator[str]:
    for menu in (*filter(None, [page.tabs]), *page.menus):
        yield from menu.options.values()
    for part in page.parts:
        yield from [part.link] if isinstance(part, Card) else part.links if isinstance(part, Listing) else ()
    yield page.back


def _is_wanted(catalog: Catalog, link: str) -> bool:
    query = query_of(link)
    if query.get("view") == "trials":
        return catalog.run(query["run"]).progress.done <= _MOST_TRIALS
    return bool(link) and query.get("view") != "trial"


def _content(page: Page) -> bytes:
    tables = {name: as_csv(table) for name, table in page.data.items() if table.size <= _MOST_CSV_VALUES}
    return json.dumps(payload(page) | {"csv": tables}, allow_nan=False, separators=(",", ":")).encode()


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode()


def _crawl(catalog: Catalog, start: str) -> Json:
    """Breadth first, with lists of trials last, so that what does not fit is what is furthest from sight."""
    order = itertools.count()
    queue = [(False, next(order), start)]
    seen, places, links = {start}, dict[bytes, int](), list[tuple[str, int]]()
    pages, size, unpacked = [_packed(_content(_ABSENT))], 0, 0
    drawn = Counter[str]()
    while queue and len(links) < _MOST_PAGES and unpacked < _MOST_UNPACKED_BYTES:
        _, _, link = heapq.heappop(queue)
        view = query_of(link).get("view", "")
        drawn[view] += 1
        if drawn[view] > _MOST_OF_A_VIEW.get(view, _MOST_PAGES):
            continue
        try:
            page = site.page(catalog, query_of(link))
        except Exception as error:
            if link == start:
                raise
            page = site.failure(error)
        content = _content(page)
        if content not in places:
            packed, unpacked = _packed(content), unpacked + len(content)
            if links and size + len(packed) > _MOST_BYTES:
                continue
            places[content], size = len(pages), size + len(packed)
            pages.append(packed)
        links += [(alias, places[content]) for alias in sorted(_aliases(page, link, seen))]
        for other in _links(page):
            if other not in seen and _is_wanted(catalog, other):
                seen.add(other)
                heapq.heappush(queue, (query_of(other).get("view") == "trials", next(order), other))
    return {"links": [*links, ("", 1)], "pages": pages, "absent": 0}


def _aliases(page: Page, link: str, seen: set[str]) -> set[str]:
    """A page is also what its last menu's choice leads to and, if it has only defaults, its tab."""
    same = {link, *(menu.options[menu.chosen] for menu in page.menus[-1:])}
    if page.tabs and page.tabs.chosen and query_of(link).keys() <= {"run", "view"}:
        same |= {page.tabs.options.get(page.tabs.chosen, link)}
    same -= seen - {link}
    seen |= same
    return same


def html(catalog: Catalog, start: str) -> str:
    """A report that opens at the link `start`."""
    # Links are percent-encoded and pages are in base 64, so nothing from a store can end the element.
    data = f'<script id="report" type="application/json">{json.dumps(_crawl(catalog, start))}</script>'
    scripts = [path.read_text("utf-8") for path in shell.scripts().values()]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = shell.content_policy(" ".join(f"'sha256-{value}'" for value in hashes))
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    return shell.document("\n".join([data, *(f"<script>{script}</script>" for script in scripts)]), head)
