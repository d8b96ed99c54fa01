"""The look that the report's charts share, and their way into the page."""

import io
import re
import warnings
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
# The colours of page.css.
INK = "#1c2733"
GREY = "#98a2ad"
BLUE = "#1767b3"
AMBER = "#d98a1c"
RED = "#c23b32"
_WIDTH = 10.4
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 10,
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": "#566270",
    "axes.edgecolor": "#c9d0d7",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#edf0f3",
    "xtick.color": "#566270",
    "ytick.color": "#566270",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
}


def new_figure(height: float, width: float = _WIDTH) -> "Figure":
    """A figure as wide as the page. Sizes are in inches."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))


def chart(draw: Callable[P, "Figure"]) -> Callable[P, Markup]:
    """Make a function that draws a figure return it as inline SVG."""

    @wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> Markup:
        from matplotlib import style

        text = io.StringIO()
        # "default" keeps the user's matplotlibrc out; the salt keeps charts' ids apart.
        looks: list[Any] = ["default", _STYLE | {"svg.hashsalt": draw.__name__}]
        with style.context(looks), warnings.catch_warnings():
            # The browser draws the text, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            draw(*args, **kwargs).savefig(text, format="svg", metadata=blank)
        svg = text.getvalue()
        # Every figure numbers its groups alike, and ids must be unique within the page.
        return Markup(re.sub(r'<g id="[\w.]+"', "<g", svg[svg.index("<svg") :]))

    return render


def short(name: str) -> str:
    """A name that fits beside an axis. Its end is kept, as that is where names tend to differ."""
    return name if len(name) <= 20 else f"{name[:11]}…{name[-8:]}"
