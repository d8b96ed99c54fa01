"""The scores and notes that close a simulation."""

import math
from collections.abc import Iterator

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sumcast.config.fields import format_duration
from sumcast.core.hierarchy import TOTAL, Hierarchy
from sumcast_harness.results.backtest import BacktestResult
from sumcast_harness.results.scoring import ALL, against_alone, at_horizon, band_held, mean_plant
from sumcast_harness.results.summary import digest

_FEW_NODES = 16
"""With more nodes than fit a screen, only the total and the worst groups and plants get a row."""
_WORST_GROUPS = 2
_WORST_PLANTS = 3
"""How many groups and plants then get a row: those that gain least, as they need a look first."""
_STYLES = {"better": "green", "worse": "red", "unclear": ""}


def print_scores(backtest: BacktestResult, scores: pd.DataFrame, console: Console) -> None:
    """Print each product's table and verdict, then the notes. Any federation fits a screen."""

    def say(line: str, style: str = "") -> None:
        console.print(Text(line, style), soft_wrap=True)

    synthetic = ", on synthetic data" if backtest.synthetic else ""
    for product in scores["product"].unique():
        say(f"{product.capitalize()}: RMSE in % of capacity{synthetic}", "bold")
        console.print(_table(backtest, scores, product))
        for line in _verdict(backtest, at_horizon(scores, product), product):
            say(line)
        console.print()
    if len(scores) and not backtest.alone:
        say("A group alone is the plain sum of its plants' own forecasts.", "dim")
        say("Together is published and adds up. Best has no noise, and stays at the plant.", "dim")
        say("* Beyond chance (Diebold-Mariano, p < 0.05), as are better and worse.", "dim")
    if notes := digest(backtest, scores):
        say("Notes (in full in the report)", "bold yellow")
        for note in notes:
            say(f"- {note}")


def _table(backtest: BacktestResult, scores: pd.DataFrame, product: str) -> Table:
    tree = backtest.federation.hierarchy
    few = len(backtest.nodes) <= _FEW_NODES
    horizons = _horizons(backtest, scores, product)
    labelled = ALL not in horizons
    figures = [
        "Persistence",
        "Alone",
        *["Together", "Gain ", "Best", "Gain "] * (not backtest.alone),
    ]
    table = Table(
        Column("Node", overflow="fold"),
        *(Column(heading, justify="right") for heading in ["Ahead"] * labelled + figures),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 0, 0, 1),
        min_width=60,
    )

    def add(rows: pd.DataFrame, label: str, style: str = "") -> None:
        for node, row in against_alone(rows).iterrows():
            cells = _figures(row)[: len(figures)]
            table.add_row(Text(str(node)), *[label] * labelled, *cells, style=style)

    for horizon, label in horizons.items():
        rows = at_horizon(scores, product, horizon)
        # The mean of p-values tests nothing.
        mean = mean_plant(rows.loc[list(tree.plants)]).to_frame("Mean plant").T
        add(mean.assign(p_base=math.nan, best_p_base=math.nan), label, "bold")
        add(rows if few else rows.loc[[TOTAL]], label)
        if few:
            table.add_section()
    if not few:
        for heading, rows in _worst(at_horizon(scores, product), tree):
            table.add_row(heading, style="dim")
            add(rows, ALL)
    return table


def _horizons(backtest: BacktestResult, scores: pd.DataFrame, product: str) -> dict[str, str]:
    """The horizons to show, with their labels: for intraday, the first and the last."""
    if product != "intraday":
        return {ALL: ""}
    steps = scores["horizon"][(scores["product"] == product) & (scores["horizon"] != ALL)]
    ends = (steps.astype(int).min(), steps.astype(int).max())
    return {str(h): format_duration(h * backtest.federation.resolution) for h in ends}


def _worst(rows: pd.DataFrame, tree: Hierarchy) -> Iterator[tuple[str, pd.DataFrame]]:
    """The groups and the plants that gain least."""
    gains = against_alone(rows)["gain"]
    for heading, nodes, count in (
        ("Worst groups:", _subgroups(tree), _WORST_GROUPS),
        ("Worst plants:", list(tree.plants), _WORST_PLANTS),
    ):
        if len(worst := gains[nodes].dropna().nsmallest(count)):
            yield heading, rows.loc[worst.index]


def _subgroups(tree: Hierarchy) -> list[str]:
    return [group for group in tree.groups if group != TOTAL]


def _figures(row: "pd.Series[float]") -> list[Text]:
    cells = [_error(row[name]) for name in ("persistence_nrmse", "alone_nrmse", "nrmse")]
    cells.append(_gain(row["gain"], str(row["verdict"])))
    if not math.isnan(row["best_n"]):  # A group has no best forecast.
        cells.append(_error(row["best_nrmse"]))
        cells.append(_gain(row["best_skill_base"], str(row["best_verdict"])))
    return cells


def _error(nrmse: float) -> Text:
    return Text("-" if math.isnan(nrmse) else f"{nrmse:.2f}")


def _gain(skill: float, verdict: str) -> Text:
    gain = "-" if math.isnan(skill) else f"{skill:+z.1f}%"
    mark = " " if verdict == "unclear" else "*"
    return Text(gain + mark, style=_STYLES[verdict])


def _verdict(backtest: BacktestResult, rows: pd.DataFrame, product: str) -> Iterator[str]:
    """How the plants, the groups and the band did over all horizons."""
    tree = backtest.federation.hierarchy
    pooled = ", over all horizons" if product == "intraday" else ""
    judged = against_alone(rows)
    if not backtest.alone:
        plants = judged.loc[list(tree.plants)]
        yield f"Plants{pooled}: {_counts(plants['verdict'], plants['gain'])}."
        yield f"Their best forecasts: {_counts(plants['best_verdict'], plants['best_skill_base'])}."
    if not backtest.alone and len(tree.groups) > 1:
        groups = judged.loc[list(tree.groups)]
        yield f"Groups{pooled}: {_counts(groups['verdict'], groups['gain'])}."
    held = band_held(rows)
    if held[list(tree.plants)].notna().any():
        by_day = " (PV by day)" if rows["daytime_coverage"].notna().any() else ""
        nominal = rows["nominal_coverage"][TOTAL]
        yield f"The {nominal:.4g}% band {_held(held, tree)}{by_day}."
    if "energy_coverage" in rows and rows["energy_coverage"].notna().any():
        energy = _held(rows["energy_coverage"], tree)
        yield f"The scenarios' 80% band for an issue's energy {energy}."
    statuses = backtest.plant_rows(product)["status"].value_counts(normalize=True).sort_index()
    if others := {name: share for name, share in statuses.items() if name != "ok" and share}:
        shares = (f"{100 * share:.3g}% {name}" for name, share in others.items())
        yield f"Of the plants' rows: {', '.join(shares)}."
    if "estimated" in others:
        yield "A group's Alone and Gain leave out times when one of its plants was estimated."


def _held(coverage: "pd.Series[float]", tree: Hierarchy) -> str:
    total = "" if math.isnan(coverage[TOTAL]) else f" and {coverage[TOTAL]:.0f}% for the total"
    return f"held {coverage[list(tree.plants)].mean():.0f}% for the mean plant{total}"


def _counts(verdicts: "pd.Series[str]", gains: "pd.Series[float]") -> str:
    verdicts = verdicts[gains.notna()]
    counts = [f"{(verdicts == verdict).sum():,} {verdict}" for verdict in _STYLES]
    if unknown := len(gains) - len(verdicts):
        counts.append(f"{unknown:,} not compared")
    return ", ".join(counts)
