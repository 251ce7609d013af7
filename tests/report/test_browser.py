"""The page in headless Chromium."""

import os
import re
import shutil
from pathlib import Path

import pytest

import sbed
from sbed.problem.records import Choice
from sbed.report.write import write_reports

PROBLEMS = Path(__file__).parents[2] / "problems"
CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH, or its path in CHROMIUM")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        yield browser
        browser.close()


def check_page(browser, path):
    page = browser.new_page()
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert complaints == [] and "<span" not in page.inner_text("body")
    assert requests == [path.as_uri()]
    assert set(page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")) == {True}
    for width in (400, 1400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    # Paper cannot scroll, so there even the tables must fit: 178 mm lie between the margins of A4.
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 673, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 673
    paper = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", page.pdf(prefer_css_page_size=True))
    assert [float(points) for points in paper.groups()] == pytest.approx([595, 842], abs=1.5)
    page.close()


def test_long_unbroken_text_does_not_overflow(browser, made_up_run):
    spec = made_up_run.spec.replace("Bracket", "W" * 200).replace("solver", "s" * 90).replace("kN", "N" * 80)
    run = made_up_run("waiting", spec=spec, warnings=["/path" * 80], pending={13: Choice("coupon", {"width": 1.0})})
    write_reports(run)
    check_page(browser, run.folder / "report.html")


@pytest.mark.parametrize(
    ("problem", "most"), [("pipeline", 14), ("benchmarks/four_branch", 12), ("benchmarks/rp107", 14)]
)
def test_the_page_of_a_real_run(browser, tmp_path, problem, most):
    run = sbed.run(PROBLEMS / f"{problem}.yaml", tmp_path / "run", overrides={"stop.max_experiments": most})
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    for part in ("mode 1:", "leave one out", "The red region fails"):
        assert part in page
    assert "Where the uncertainty lies" in page or "rp107" in problem  # a plane, which the surrogate may fit exactly
    assert "n/a" not in re.sub(r'src="[^"]*"', "", page)
    check_page(browser, run.folder / "report.html")


def test_a_long_run_stays_short_and_legible_on_a_phone_and_is_printed_whole(browser, made_up_run):
    run = made_up_run(amount=176, warnings=["Mind the gap"])
    write_reports(run)
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto((run.folder / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollHeight") < 7000
    for words in ("Mind the gap", "Failure means", "Governing mode"):
        assert page.get_by_text(words).bounding_box()["y"] < 780
    assert page.locator("#history img").evaluate("image => image.width / image.naturalWidth") > 0.85
    last = page.get_by_role("cell", name="176", exact=True, include_hidden=True)
    assert not last.is_visible()
    page.emulate_media(media="print")
    assert last.evaluate("cell => cell.checkVisibility()")
    page.close()
