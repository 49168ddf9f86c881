"""The app's pages, found by following its links, in one HTML file."""

import base64
import gzip
import hashlib
import heapq
import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from bregflow.dashboard import shell, site
from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.pages import Card, Listing, Page, Player, Query, link_to, query_of
from bregflow.dashboard.render.payload import as_csv, payload
from bregflow.errors import InputError, RunError
from bregflow.store.nodes import Json

# With Plotly's 5 MB, these keep a report under 10 MB.
_MOST_BYTES, _MOST_MEDIA_BYTES = 3_200_000, 1_600_000
_MOST_PAGES = 400
# Time is rationed by work and not by a clock, so that the same stores give the same report. A page's work is
# its bytes and a fixed part, and a large run gets about two seconds' worth.
_PAGE_WORK, _LARGE_RUN_WORK, _OTHER_WORK = 250_000, 12_000_000, 100_000_000
_LARGE_RUN_TRIALS = 100_000
# The pages of these views read more than aggregates, and the pairs of runs are many.
_MOST_OF_A_VIEW = {"across": 12, "signal": 60, "slice": 60}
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


def _addresses(page: Page) -> Iterator[str]:
    for part in page.parts:
        yield from (
            [part.thumbnail]
            if isinstance(part, Card)
            else part.sounds.values()
            if isinstance(part, Player)
            else ()
        )


def _media(catalog: Catalog, addresses: Sequence[str]) -> dict[str, str]:
    """As data URLs by address: the thumbnails, and then sounds until their room is used up."""
    found, size = {}, 0
    for address in sorted(
        dict.fromkeys(filter(None, addresses)), key=lambda address: address.startswith("sound")
    ):
        name, _, link = address.partition("?")
        with suppress(InputError, RunError):
            content = base64.b64encode(site.media(catalog, name, query_of(link))).decode()
            if (size := size + len(content)) > _MOST_MEDIA_BYTES:
                break
            found[address] = f"data:{site.MEDIA[name]};base64,{content}"
    return found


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


class _Budget:
    """What has been spent on each run, and on each view."""

    def __init__(self, catalog: Catalog) -> None:
        self._large = {name for name, run in catalog.sound_runs() if run.progress.done > _LARGE_RUN_TRIALS}
        self._work, self._pages = Counter[str | None](), Counter[str]()

    def allows(self, query: Query) -> bool:
        run, view = query.get("run"), query.get("view", "")
        most_work = _LARGE_RUN_WORK if run in self._large else _OTHER_WORK
        return self._work[run] < most_work and self._pages[view] < _MOST_OF_A_VIEW.get(view, _MOST_PAGES)

    def spend(self, query: Query, content: bytes) -> None:
        self._work[query.get("run")] += _PAGE_WORK + len(content)
        self._pages[query.get("view", "")] += 1


def _pages(catalog: Catalog, start: str) -> Iterator[tuple[list[str], bytes, list[str]]]:
    """Each page's links, content and media, breadth first and with lists of trials last."""
    order, budget = itertools.count(), _Budget(catalog)
    queue, seen = [(False, next(order), start)], {start}
    while queue:
        _, _, link = heapq.heappop(queue)
        if not budget.allows(query := query_of(link)):
            continue
        try:
            page = site.page(catalog, query)
        except Exception as error:
            if link == start:
                raise
            page = site.failure(error)
        budget.spend(query, content := _content(page))
        yield sorted(_aliases(page, link, seen)), content, list(_addresses(page))
        for other in _links(page):
            if other not in seen and _is_wanted(catalog, other):
                seen.add(other)
                heapq.heappush(queue, (query_of(other).get("view") == "trials", next(order), other))


def _contents(catalog: Catalog, start: str) -> Json:
    """What assets/source.js reads: the pages that fit, and the place of each link's page among them."""
    places, size = {_packed(_content(_ABSENT)): 0}, 0
    links: list[tuple[str, int]] = []
    addresses: list[str] = []
    for aliases, content, own in itertools.islice(_pages(catalog, start), _MOST_PAGES):
        if (packed := _packed(content)) not in places:
            if links and size + len(packed) > _MOST_BYTES:
                continue
            places[packed], size = len(places), size + len(packed)
        links += [(alias, places[packed]) for alias in aliases]
        addresses += own
    return {
        "links": [*links, ("", 1)],
        "pages": list(places),
        "absent": 0,
        "media": _media(catalog, addresses),
    }


def _aliases(page: Page, link: str, seen: set[str]) -> set[str]:
    """A page is also what its last menu's choice leads to and, if it has only defaults, its tab."""
    chosen = (menu.options[menu.chosen] for menu in page.menus[-1:])
    same = {link, *(other for other in chosen if query_of(link).items() <= query_of(other).items())}
    if page.tabs and page.tabs.chosen and query_of(link).keys() <= {"run", "view"}:
        same |= {page.tabs.options.get(page.tabs.chosen, link)}
    same -= seen - {link}
    seen |= same
    return same


def html(catalog: Catalog, start: str) -> str:
    """A report that opens at the link `start`."""
    # Links are percent-encoded and pages are in base 64, so nothing from a store can end the element.
    data = f'<script id="report" type="application/json">{json.dumps(_contents(catalog, start))}</script>'
    scripts = [path.read_text("utf-8") for path in shell.scripts().values()]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = shell.content_policy(" ".join(f"'sha256-{value}'" for value in hashes))
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    return shell.document("\n".join([data, *(f"<script>{script}</script>" for script in scripts)]), head)
