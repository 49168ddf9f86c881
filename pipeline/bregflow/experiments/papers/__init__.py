"""The experiments of the four papers. Each is the table spec of its name in this folder."""

import tomllib
from importlib.resources import files

from bregflow.errors import InputError
from bregflow.experiments.spec.validation import suggest
from bregflow.store.nodes import Json

# In the order of the papers, and of the sections in each.
NAMES = (
    "bregman-1",
    "cai-4.1",
    "cai-4.2",
    "osher-stagnation",
    "osher-5.1",
    "osher-5.2",
    "osher-range",
    "osher-range-noise",
    "osher-sinusoids",
    "yin-example",
    "yin-figure",
    "yin-4.1",
)
# A quick run has one trial in this many, but enough for a deviation.
_QUICK_THINNING = 5
_QUICK_FEWEST = 3


def select(name: str | None) -> list[str]:
    """The experiment of that name, those of a paper such as "cai", or all of them."""
    if name is None:
        return list(NAMES)
    word = name.strip().lower()
    if chosen := [word] if word in NAMES else [other for other in NAMES if other.startswith(f"{word}-")]:
        return chosen
    raise InputError(f"no experiment is called {name!r}; {suggest(name, NAMES)}")


def source(name: str) -> str:
    """The TOML text of an experiment."""
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")


def spec(name: str, quick: bool = False, trials: int | None = None) -> Json:
    """The keys of an experiment. `quick` keeps the smallest n of each matrix, and few trials."""
    keys = tomllib.loads(source(name))
    if quick:
        sizes = [keys["problem"] | size for size in keys["size"]]
        keys["size"] = [
            size
            for size, full in zip(keys["size"], sizes, strict=True)
            if all(
                full.get("n", 0) <= other.get("n", 0)
                for other in sizes
                if other.get("matrix") == full.get("matrix")
            )
        ]
        keys["trials"] = min(keys["trials"], max(_QUICK_FEWEST, keys["trials"] // _QUICK_THINNING))
    # Where the paper has one instance without chance in it, more trials would only repeat it.
    if trials is not None and keys["problem"].get("family") != "yin_example":
        keys["trials"] = trials
    if quick or trials is not None:
        for size in keys["size"]:
            size.pop("trials", None)
    return keys
