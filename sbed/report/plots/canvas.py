"""Matplotlib set up for speed and for users' text.

Every finished run waits for its plots, so margins are fixed instead of solved for, and there are no minor ticks,
no pyplot and no mathtext. Text stays text in the SVG, so the browser finds the glyphs of any script.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sbed.report import text

BLUE, RED, GREY, INK = "#1f5fa8", "#b3261e", "#77818c", "#1c2530"
WIDE, NARROW = 7.6, 4.1  # inches, for a page and for a phone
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


def log_axis(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom, top)
    decades = math.log10(top / bottom)
    powers = range(math.floor(math.log10(bottom)), math.ceil(math.log10(top)) + 1, math.ceil(decades / 7))
    steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    ticks = [tick for power in powers for step in steps if bottom <= (tick := step * 10.0**power) <= min(top, 1)]
    axes.set_yticks(ticks, [text.target(tick) for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y", color="#e3e7eb", lw=0.7)
    axes.set_axisbelow(True)


def tick_room(axis: Axis) -> float:
    """The inches that a vertical axis's label and tick labels take, found without drawing them."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
    return 0.36 + 0.088 * max(map(len, axis.get_major_formatter().format_ticks(ticks)), default=0)


def set_sides(axes: Axes, left: float, right: float) -> None:
    """New margins, in inches."""
    assert isinstance(axes.figure, Figure)
    box, width = axes.get_position(), axes.figure.get_figwidth()
    axes.set_position((left / width, box.y0, 1 - (left + right) / width, box.height))


def to_svg(figure: Figure) -> bytes:
    output = io.BytesIO()
    figure.savefig(output, format="svg", dpi=130, metadata={"Date": None})
    return output.getvalue()
