"""The app and the report in real Chromium."""

import io
import re
from contextlib import contextmanager

import pandas as pd
import pytest

from bregflow.dashboard.report import write_report

expect = pytest.importorskip("playwright.sync_api").expect

# Only a failing test waits this long.
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)

VIEWS = {
    "view=runs": ("1 damaged", 0),
    "run=phase.zarr": ("half the trials succeed", 5),
    "run=phase.zarr&view=trials": ("5 of 5 trials succeed", 0),
    "run=solvers.zarr&view=comparison": ("succeeds less often", 6),
    "run=noise.zarr": ("oracle", 4),
    "run=noise.zarr&view=amplification": ("times the noise", 2),
    "run=gaps.zarr": ("10 missing samples", 2),
    "run=curves.zarr&view=quality": ("2 settings", 3),
    "run=image.zarr": ("60% of its samples", 6),
    "run=papers%2Ftable.zarr": ("1 of 2 measured values agree", 8),
    "view=across": ("the transition of", 3),
    "view=schedules": ("night 1", 3),
}


@contextmanager
def watched(browser, home, **options):
    """A tab that must end with a clean console, and having asked for nothing but `home`."""
    with browser.new_context(viewport={"width": 1280, "height": 800}, **options) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        allowed = (home, "data:", "blob:")
        context.on("request", lambda request: request.url.startswith(allowed) or faults.append(request.url))
        yield page
        assert faults == []


@pytest.fixture
def page(browser, url):
    with watched(browser, url) as tab:
        yield tab


def shows(page, text):
    expect(page.locator("h1")).to_contain_text(text)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def point(page, x, y, chart=0):
    """Where a point of a chart's data is on the screen."""
    plot = page.locator(".plot").nth(chart)
    (left, right), (bottom, top) = plot.evaluate("plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]")
    box = plot.locator(".nsewdrag").bounding_box()
    across, down = (x - left) / (right - left), (top - y) / (top - bottom)
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).first.click()
    return started.value.path().read_bytes()


def test_every_view_draws_at_its_url_with_labelled_axes_and_data_and_fits_a_phone(page, url):
    page.set_viewport_size({"width": 360, "height": 740})
    for link, (finding, charts) in VIEWS.items():
        page.goto(f"{url}#{link}")
        shows(page, finding)
        assert page.locator(".xtitle").count() == page.locator(".ytitle").count() == charts, link
        assert page.locator("#downloads a").count() > 0, link
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, link


def test_clicks_lead_from_the_list_to_a_cell_and_a_trial_and_back(page, url, runs):
    page.goto(url)
    page.get_by_role("link", name="phase.zarr").click()
    shows(page, "half the trials succeed")
    page.mouse.move(*point(page, 0.7, 0.11))
    expect(page.locator(".hovertext")).to_contain_text("successes: 5 of 5")
    expect(page.locator(".hovertext")).to_contain_text("1 (0.566 to 1)")
    # On the theoretical curve, which must not take the click from the cell.
    page.mouse.click(*point(page, 0.7, 0.4988))
    shows(page, "At δ = 0.7 and ρ = 0.5,")
    expect(page.locator("tbody tr")).to_have_count(5)
    row = page.locator("tbody a").first.inner_text()
    page.locator("tbody a").first.click()
    shows(page, f"Row {row} ")
    expect(page.locator("h2")).to_have_text(
        ["Truth and estimate", "Convergence against products", "Convergence against time", "Run it again"]
    )
    expect(page.locator(".command pre")).to_have_text(f"bregflow replay {runs}/phase.zarr {row}")
    page.get_by_role("link", name="Back").click()
    shows(page, "At δ = 0.7 and ρ = 0.5,")
    assert len(pd.read_csv(io.BytesIO(download(page, "trials.csv")))) == 5


def test_menus_go_into_the_url_and_labels_stay_text(page, url, label):
    page.goto(f"{url}#run=solvers.zarr")
    page.get_by_label("Solver").select_option(label=label)
    shows(page, "0 of 36 trials succeed")
    page.reload()
    shows(page, "0 of 36 trials succeed")
    assert download(page, "PDF").startswith(b"%PDF")
    page.get_by_role("link", name="Solvers").click()
    shows(page, f"Against auto on 36 shared instances, {label} succeeds less often")
    expect(page.locator(".cbtitle").nth(1)).to_have_text(f"probability, {label} less auto")
    assert page.locator("main img, main b").count() == 0


def test_a_running_sweep_fills_in_without_a_reload(browser, serving, growing, tmp_path):
    with serving(tmp_path) as url, watched(browser, url) as page:
        page.goto(f"{url}#run=growing.zarr")
        shows(page, "No results yet")
        page.evaluate("window.sameDocument = true")
        growing(1)
        shows(page, "2 of 2 trials succeed")
        expect(page.locator(".legend").first).to_contain_text("not computed yet")
        growing(5)
        expect(page.locator("#title")).to_contain_text("12 of 12 trials")
        expect(page.locator(".legend").first).not_to_contain_text("not computed yet")
        assert page.evaluate("window.sameDocument")
        page.close()


def test_zooming_a_recording_fetches_that_stretch_and_a_double_click_undoes_it(page, url):
    page.goto(f"{url}#run=gaps.zarr")
    shows(page, "10 missing samples")
    drag(page, point(page, 280, 0.5), point(page, 330, 0.5))
    expect(page).to_have_url(re.compile(r"samples=2[78]\d_3[23]\d"))
    expect(page.locator("h2").nth(1)).to_have_text("How each channel was recovered")
    shows(page, "10 missing samples")
    samples = pd.read_csv(io.BytesIO(download(page, "samples.csv")), index_col="sample")
    assert list(samples.index[~samples["known"]]) == list(range(300, 310))
    page.mouse.dblclick(*point(page, 305, 0.5))
    expect(page).not_to_have_url(re.compile("samples="))
    expect(page.locator("h2").nth(1)).to_have_text("Close-up")


def test_runs_are_searched_sorted_and_picked_to_compare(page, url):
    page.goto(url)
    names = page.locator(".card h2")
    expect(page.locator(".card", has_text="phase.zarr").locator("img")).to_be_visible()
    page.get_by_label("Compare phase.zarr").check()
    page.get_by_label("Search").fill("PROOF nested")
    expect(names).to_have_text(["nested.zarr"])
    page.get_by_label("Compare nested.zarr").check()
    page.get_by_label("Search").fill("")
    for first in ("broken.zarr", "sound.zarr"):
        page.get_by_role("button", name=re.compile("^Run")).click()
        expect(names.first).to_have_text(first)
    page.get_by_role("button", name="Compare 2 runs").click()
    shows(page, "Against nested.zarr, the transition of phase.zarr")
    expect(page.locator(".legend").first).not_to_contain_text("solvers.zarr")


def test_a_sound_can_be_played_and_dates_can_be_zoomed(page, url):
    page.goto(f"{url}#run=sound.zarr")
    for name in ("Before", "After"):
        expect(page.get_by_label(name, exact=True)).to_have_js_property("duration", 600 / 8000)
    page.goto(f"{url}#run=dated.zarr")
    shows(page, "monthly.csv")
    ends = {"xaxis.range[0]": "2010-01-01", "xaxis.range[1]": "2020-01-01 06:00"}
    page.locator(".plot").first.evaluate("(plot, ends) => void Plotly.relayout(plot, ends)", ends)
    expect(page).to_have_url(re.compile(r"samples=2(39|40)_36[12]"))


def test_a_wrong_link_says_so_and_leads_back_to_the_list(browser, serving, runs):
    password = {"username": "anyone", "password": "sesame"}
    with serving(runs, "sesame") as url, watched(browser, url, http_credentials=password) as page:
        page.goto(f"{url}#run=absent.zarr")
        shows(page, "there is no run named absent.zarr")
        page.get_by_role("link", name="Back").click()
        expect(page.locator(".card", has_text="broken.zarr")).to_contain_text("damaged")
        page.close()


def test_the_report_works_offline_from_one_file(browser, runs, label, tmp_path):
    report = tmp_path / "report.html"
    write_report([runs / "solvers.zarr", runs / "image.zarr"], report)
    with watched(browser, report.as_uri(), offline=True) as page:
        page.goto(report.as_uri())
        page.get_by_role("link", name="solvers.zarr").click()
        page.get_by_label("Solver").select_option(label=label)
        shows(page, "0 of 36 trials succeed")
        assert set(pd.read_csv(io.BytesIO(download(page, "cells.csv")))["solver"]) == {f"'{label}"}
        page.mouse.click(*point(page, 0.5, 0.9))
        shows(page, "At δ = 0.5 and ρ = 0.9, 0 of 3 trials succeed")
        expect(page.locator("tbody tr").first).to_contain_text("bregflow replay")
        page.goto(f"{report.as_uri()}#run=image.zarr")
        shows(page, "60% of its samples")
        drag(page, point(page, 4, 4), point(page, 16, 14))
        page.wait_for_function("() => document.querySelectorAll('.plot')[2].layout.xaxis.range[1] < 25")


def test_a_tap_opens_a_cell_on_a_touch_screen(browser, url):
    with watched(browser, url, has_touch=True, is_mobile=True) as page:
        page.goto(f"{url}#run=phase.zarr")
        shows(page, "half the trials succeed")
        page.touchscreen.tap(*point(page, 0.3, 0.9))
        shows(page, "At δ = 0.3 and ρ = 0.917,")
