"""The report's charts, and the look that they share with the audit's.

Each is a function that draws a Matplotlib figure. `chart` turns it into one that returns SVG.
"""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from markupsafe import Markup

from sumcast.config.federation import Federation
from sumcast.core.grid import HOUR
from sumcast.core.hierarchy import TOTAL
from sumcast_harness.results.backtest import RunSummary
from sumcast_harness.results.panel import Panel
from sumcast_harness.results.scoring import ALL, against_alone, at_horizon
from sumcast_harness.results.summary import incoherence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
# The colours of page.css.
INK = "#1c2733"
GREY = "#98a2ad"
BLUE = "#1767b3"
AMBER = "#d98a1c"
RED = "#c23b32"
GREEN = "#23865a"
_WIDTH = 10.4
"""Inches, to fill the page's column."""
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
NAMED_PLANTS = 30
"""With more plants than this, charts drop their names."""
HEAT_MAP_SIDE = 100
"""The most squares along a side of the heat map. This and the next two bound the page's size."""
_MOST_CURVES = 60
"""The most runs of one outcome whose residuals are drawn."""
_MOST_POINTS = 700
"""About the most points in a line over time."""
_DATES = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"],
    "zero_formats": ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "show_offset": False,
}
_VERDICTS = {
    "better": (BLUE, "Better than alone"),
    "unclear": (GREY, "Could be chance"),
    "worse": (RED, "Worse than alone"),
}
_FORECASTS = {
    "persistence_nrmse": (GREY, "Persistence"),
    "alone_nrmse": (AMBER, "Alone"),
    "nrmse": (BLUE, "Together"),
    "best_nrmse": (GREEN, "Best"),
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


@chart
def gains(scores: pd.DataFrame, plants: Sequence[str]) -> "Figure":
    """Each plant's skill over its own base forecast, coloured by significance."""
    from matplotlib.patches import Patch
    from matplotlib.ticker import Formatter

    named = len(plants) <= NAMED_PLANTS
    products = scores["product"].unique()
    figure = new_figure(1.3 + 0.23 * len(plants) if named else 3.2)
    columns = figure.subplots(1, len(products), squeeze=False, sharex=True, sharey=named)[0]
    for axes, product in zip(columns, products, strict=True):
        rows = against_alone(at_horizon(scores, product).loc[list(plants)])
        axes.set_title(product.capitalize())
        if named:
            colours = [_VERDICTS[verdict][0] for verdict in rows["verdict"]]
            bars = axes.barh(range(len(rows)), rows["skill_base"].fillna(0), 0.68, color=colours)
            labels = ["" if np.isnan(gain) else f"{gain:+z.1f}" for gain in rows["skill_base"]]
            axes.bar_label(bars, [*map(Formatter.fix_minus, labels)], padding=3, fontsize=9)
            axes.set_yticks(range(len(rows)), map(short, plants))
            axes.use_sticky_edges = False
            axes.margins(x=0.14)
            axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Error removed by joining (%)")
            axes.grid(False, axis="y")
        else:
            rows = rows.dropna(subset="skill_base")
            stacks = [rows["skill_base"][rows["verdict"] == verdict] for verdict in _VERDICTS]
            colours = [colour for colour, _ in _VERDICTS.values()]
            axes.hist(stacks, 30, stacked=True, color=colours, rwidth=0.9)
            axes.set(xlabel="Error removed by joining (%)", ylabel="Plants")
            axes.yaxis.get_major_locator().set_params(integer=True)
        axes.axvline(0, color=GREY, linewidth=0.8)
    keys = [Patch(color=colour, label=label) for colour, label in _VERDICTS.values()]
    figure.legend(handles=keys, loc="outside upper right", ncols=3)
    return figure


@chart
def horizons(scores: pd.DataFrame, federation: Federation, together: bool = True) -> "Figure":
    """nRMSE by horizon, for the mean plant and for the total."""
    products = scores["product"].unique()
    hours = federation.resolution / HOUR
    figure = new_figure(5)
    columns = figure.subplots(2, len(products), squeeze=False, sharex="col").T
    for column, product in zip(columns, products, strict=True):
        rows = scores[(scores["product"] == product) & (scores["horizon"] != ALL)]
        daily = product == "day-ahead"
        subjects = {"mean plant": federation.hierarchy.plants, TOTAL: (TOTAL,)}
        for axes, (subject, nodes) in zip(column, subjects.items(), strict=True):
            own = against_alone(rows[rows["node"].isin(nodes)])
            curves = own.groupby(own["horizon"].astype(int))[list(_FORECASTS)].mean()
            # Step 25 exists only on the day of a clock change: a point from one sample misleads.
            curves = curves.iloc[: federation.grid.per_day] if daily else curves
            # A horizon is named by the end of its step, and an hour of the day by its start.
            x = (curves.index - daily) * hours
            marker = "o" if len(x) <= 12 else ""
            for name, (colour, label) in _FORECASTS.items():
                if together or name not in ("nrmse", "best_nrmse"):
                    # With little noise the best forecast's line would hide the published one's.
                    dashes = "--" if name == "best_nrmse" else "-"
                    axes.plot(
                        x, curves[name], c=colour, ls=dashes, label=label, marker=marker, ms=4
                    )
            axes.set_title(f"{product.capitalize()}, {subject}")
            axes.set(ylim=(0, 1.08 * axes.get_ylim()[1]))
        column[1].set_xlabel("Hour of the delivery day" if daily else "Hours ahead")
    for axes in columns[0]:
        axes.set_ylabel("RMSE (% of capacity)")
    figure.legend(handles=columns[0][0].lines, loc="outside upper right", ncols=4)
    return figure


@chart
def coherence(panels: Sequence[Panel], federation: Federation) -> "Figure":
    """The widest gap between any group and its plants, over time, before and after."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    figure = new_figure(2.7)
    zone = ZoneInfo(federation.timezone)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        width = max(int(np.ptp(panel.times)) // _MOST_POINTS, 1)
        for values, colour, label in (
            (panel.base, AMBER, "Before"),
            (panel.forecast, BLUE, "After"),
        ):
            gaps = pd.DataFrame(np.abs(incoherence(values, federation.hierarchy))).max(axis=1)
            widest = gaps.groupby(panel.times // width * width).max()
            times = widest.index.to_numpy().astype("datetime64[s]")
            axes.plot(times, widest, color=colour, label=label, linewidth=1 + (label == "After"))
        axes.set_ylabel("Widest gap (MW)")
        axes.set_title(panel.product.capitalize())
        # Keeps rounding error from filling the chart when there was no gap to begin with.
        top = max(axes.get_ylim()[1], 1e-3 * panel.capacity[0])
        axes.set_ylim(-0.04 * top, top)
        locator = AutoDateLocator(zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        labels = ConciseDateFormatter(locator, zone, **_DATES)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(labels)
    figure.legend(handles=figure.axes[0].lines, loc="outside upper right", ncols=2)
    return figure


@chart
def influence(weights: pd.DataFrame) -> "Figure":
    """Who helps whom. Large federations are shown in squares of several plants."""
    figure = new_figure(5.2, 6.4)
    axes = figure.subplots()
    values = weights.to_numpy(float)
    for axis, count in enumerate(weights.shape):
        starts = np.arange(0, count, -(-count // HEAT_MAP_SIDE))
        # A square takes its strongest link, which a mean would wash out.
        values = np.fmax.reduceat(values, starts, axis=axis)
    extent = (-0.5, weights.shape[1] - 0.5, weights.shape[0] - 0.5, -0.5)
    image = axes.imshow(values, cmap="Blues", vmin=0, interpolation="none", extent=extent)
    for ruler, names in ((axes.xaxis, weights.columns), (axes.yaxis, weights.index)):
        every = 1 if len(names) <= NAMED_PLANTS else len(names) // 12
        ruler.set_ticks(range(0, len(names), every), map(short, names[::every]), fontsize=9)
    axes.tick_params(axis="x", labelrotation=90)
    axes.set(xlabel="Helping plant", ylabel="Helped plant")
    axes.grid(False)
    figure.colorbar(image, shrink=0.7, label="Weight").outline.set_visible(False)
    return figure


@chart
def convergence(runs: Sequence[RunSummary]) -> "Figure":
    """The residual of each round, for a sample of the runs and of those cut short."""
    from matplotlib.ticker import NullLocator

    figure = new_figure(2.7)
    products = sorted({run.product for run in runs})
    columns = figure.subplots(1, len(products), squeeze=False, sharey=True)[0]
    for axes, product in zip(columns, products, strict=True):
        for converged, colour in ((True, BLUE), (False, RED)):
            alike = [run for run in runs if (run.product, run.converged) == (product, converged)]
            for run in alike[:: len(alike) // _MOST_CURVES + 1]:
                residuals = np.maximum(run.residuals, 1e-12)
                rounds = np.arange(1, len(residuals) + 1)
                axes.plot(
                    rounds, residuals, ".-", color=colour, alpha=0.55, linewidth=1, markersize=4
                )
        axes.set_title(product.capitalize())
        axes.set(xlabel="Round", yscale="log")
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.yaxis.set_minor_locator(NullLocator())
    columns[0].set_ylabel("Residual")
    return figure
