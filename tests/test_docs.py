"""Every `python` and `sh` block of the manual runs, in its page's order.

`console` blocks need more than a test has.
"""

import os
import re
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest

import bregflow

ROOT = Path(__file__).resolve().parents[1]
GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *GUIDES]
# Their examples are whole sweeps, of up to a minute each.
LONG = {
    "dashboard",
    "mri",
    "papers",
    "plugins",
    "recover",
    "spec",
    "table",
    *(guide.stem for guide in GUIDES),
}


def blocks(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_examples(page, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    # One script, so that a Python block sees the names of those before it.
    script = ["import subprocess as _subprocess"]
    for language, group in groupby(blocks(page), key=lambda block: block[0]):
        code = "\n".join(text for _, text in group)
        script.append(
            code if language == "python" else f"_subprocess.run(['bash', '-ec', {code!r}], check=True)"
        )
    (folder / "page.py").write_text("\n".join(script), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PREFECT_HOME": str(folder / "prefect")}
    # Prefect gives the server of a user's own flow 20 s to start, which a busy machine can miss.
    environment["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "600"
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if blocks(page)
    ],
)
def test_the_examples_of_a_page_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor.startswith("bregflow."):
            assert f"::: {anchor}\n" in target.read_text(encoding="utf-8")
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_site_has_every_page_and_every_public_name():
    site, api = ((ROOT / name).read_text(encoding="utf-8") for name in ("zensical.toml", "docs/api.md"))
    assert [page for page in PAGES[1:] if f'"{page.relative_to(ROOT / "docs").as_posix()}"' not in site] == []
    assert [name for name in bregflow.__all__ if f"::: bregflow.{name}\n" not in api] == []
