"""Matplotlib set up for speed and for users' text.

Every finished run waits for its plots, so margins are fixed instead of solved for, and there are no minor ticks,
no pyplot and no mathtext. Text stays text in the SVG, so the browser finds the glyphs of any script.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, RED, GREY, INK = "#1f5fa8", "#b3261e", "#77818c", "#1c2530"
MOST_VECTOR_POINTS = 300  # more marks than this are drawn as pixels, which bounds the page's size

_SETTINGS: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sbed",  # the same run gives the same file
    "svg.image_inline": True,
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0.0,
}


@contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def add_axes(figure: Figure, left: float, bottom: float, right: float, top: float, **options: Any) -> Axes:
    """Axes with these margins, in inches."""
    width, height = figure.get_size_inches()
    box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    axes = figure.add_axes(box, **options)
    axes.locator_params(nbins=5)
    return axes


def to_svg(figure: Figure) -> bytes:
    output = io.BytesIO()
    figure.savefig(output, format="svg", dpi=130, metadata={"Date": None})
    return output.getvalue()
