"""The HTML page around every view, and its scripts."""

from importlib.util import find_spec
from pathlib import Path
from string import Template

_ASSETS = Path(__file__).with_name("assets")


def scripts() -> dict[str, Path]:
    """In the order in which they load. Plotly is not imported, since only its script is used."""
    plotly = find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise ModuleNotFoundError("bregflow needs the package plotly")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    own = (_ASSETS / name for name in ("source.js", "charts.js", "parts.js", "runs.js", "app.js"))
    return {path.name: path for path in (library, *own)}


def content_policy(script_sources: str, connect: str = "'none'") -> str:
    """Only our scripts run, and nothing is fetched from elsewhere, whatever a label manages to say."""
    return (
        f"default-src 'none'; script-src {script_sources}; connect-src {connect}; "
        "style-src 'unsafe-inline'; img-src data: blob:; media-src data: blob:; "
        "base-uri 'none'; form-action 'none'"
    )


def document(script_tags: str, head: str = "") -> str:
    template, style = ((_ASSETS / name).read_text("utf-8") for name in ("page.html", "style.css"))
    return Template(template).substitute(head=head, style=style, scripts=script_tags)
