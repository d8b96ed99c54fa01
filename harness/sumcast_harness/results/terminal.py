"""The table of scores that closes a simulation."""

import math

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sumcast.config.fields import format_duration
from sumcast_harness.results.backtest import Backtest
from sumcast_harness.results.scoring import ALL, at_horizon, mean_plant, verdicts

_FEW = 12
_ERRORS = ["persistence_nrmse", "base_nrmse", "nrmse"]
_STYLES = {"better": "green", "worse": "red", "unclear": ""}


def print_scores(backtest: Backtest, scores: pd.DataFrame, console: Console) -> None:
    """Print a table for each product: the mean plant, the groups and, if few, each plant."""
    for product in scores["product"].unique():
        horizons = {ALL: ""}
        if product == "intraday":
            steps = scores["horizon"][(scores["product"] == product) & (scores["horizon"] != ALL)]
            step = backtest.federation.resolution
            ends = (steps.astype(int).min(), steps.astype(int).max())
            horizons = {str(h): format_duration(h * step) for h in ends}
        console.print(_table(backtest, scores, product, horizons))
    if len(scores):
        console.print("* Beyond chance (Diebold-Mariano, p < 0.05).", style="dim", highlight=False)


def _table(
    backtest: Backtest, scores: pd.DataFrame, product: str, horizons: dict[str, str]
) -> Table:
    tree = backtest.federation.hierarchy
    labelled = ALL not in horizons
    table = Table(
        Column("Node", overflow="fold"),
        *(
            Column(heading, justify="right")
            for heading in ["Ahead"] * labelled + ["Persistence", "Alone", "Together", "Gain "]
        ),
        title=f"{product.capitalize()}: RMSE in % of capacity"
        + (", on synthetic data" if backtest.synthetic else ""),
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        min_width=60,
    )
    for horizon, label in horizons.items():
        rows = at_horizon(scores, product, horizon)
        ahead = [label] * labelled
        mean = mean_plant(rows.loc[list(tree.plants)])
        table.add_row("Mean plant", *ahead, *_figures(mean, "unclear"), style="bold")
        shown = tree.groups[:_FEW] + (tree.plants if len(tree.plants) <= _FEW else ())
        for node, verdict in verdicts(rows)[list(shown)].items():
            table.add_row(Text(str(node)), *ahead, *_figures(rows.T[node], verdict))
        table.add_section()
    return table


def _figures(row: "pd.Series[float]", verdict: str) -> list[Text]:
    errors = [Text("-" if math.isnan(row[name]) else f"{row[name]:.2f}") for name in _ERRORS]
    gain = "-" if math.isnan(row["skill_base"]) else f"{row['skill_base']:+z.1f}%"
    mark = " " if verdict == "unclear" else "*"
    return [*errors, Text(gain + mark, style=_STYLES[verdict])]
