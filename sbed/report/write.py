"""The report's files."""

from collections.abc import Sequence

from sbed.report.comparison import labelled
from sbed.report.markdown import render_markdown
from sbed.report.page import render_comparison, render_page
from sbed.store.files import write_text
from sbed.store.reading import StoredRun

HTML, MARKDOWN, COMPARISON = "report.html", "report.md", "comparison.html"


def write_reports(run: StoredRun) -> None:
    write_text(run.folder / MARKDOWN, render_markdown(run))
    write_text(run.folder / HTML, render_page(run))


def write_comparison(runs: Sequence[StoredRun]) -> None:
    write_text(runs[0].folder / COMPARISON, render_comparison(labelled(runs)))
