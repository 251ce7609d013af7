"""report.html: one file that needs no network and runs no script."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

import jinja2

from sbed.report import tables, text
from sbed.report.answer import answer_of
from sbed.report.plots.graph import BOX_HEIGHT, draw_graph
from sbed.store.reading import StoredRun


def render_page(run: StoredRun) -> str:
    templates = files("sbed.report") / "templates"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((templates / "report.html").read_text(encoding="utf-8")).render(
        style=(templates / "report.css").read_text(encoding="utf-8"),
        answer=answer_of(run),
        description=text.plain(run.problem.description),
        has_unknowns=bool(run.problem.unknown_nodes or run.problem.parameters),
        has_details=run.details is not None,
        staleness=tables.staleness(run),
        pending=tables.pending(run),
        modes=tables.design_points(run),
        uncertainty=tables.uncertainty(run),
        next_experiments=tables.next_experiments(run),
        graph=draw_graph(run.problem),
        box_height=BOX_HEIGHT,
        problem_tables=tables.problem_tables(run.problem),
        experiments=tables.experiments(run),
        provenance=tables.provenance(run),
        **_pictures(run),
    )


def _pictures(run: StoredRun) -> dict[str, Any]:
    details = run.details or {}
    if not (run.observations or details.get("surrogates") or details.get("parameters")):
        return {"history": None, "plots": []}  # and matplotlib, most of a report's time, is never loaded

    from sbed.report.plots.belief import belief_plots
    from sbed.report.plots.canvas import drawing, to_svg
    from sbed.report.plots.history import plot_history

    def address(figure: Any) -> str:
        return "data:image/svg+xml;base64," + b64encode(to_svg(figure)).decode()

    with drawing():
        history = plot_history(run)
        return {
            "history": history and address(history),
            "plots": [(plot.title, plot.caption, address(plot.figure)) for plot in belief_plots(run)],
        }
