"""audit.csv, audit.html and the closing table."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sumcast.config.federation import Federation
from sumcast.core.grid import iso
from sumcast.core.text import csv_text
from sumcast.system.files import write_file
from sumcast_harness.audit.findings import COLUMNS, Findings
from sumcast_harness.results.report.charts import AMBER, BLUE, GREY, RED, chart, new_figure
from sumcast_harness.results.report.page import template

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AUDIT_FILES = ("audit.csv", "audit.html")

_EXPOSED = 5.0
"""A measurement recovered to under this % of capacity is called exposed."""
_ROWS_SHOWN = 1000
"""The most exposed rows that the page shows, which bounds its size. audit.csv has them all."""
_KINDS = {
    "plant": (BLUE, "o"),
    "coordinator": (AMBER, "o"),
    "coalition": (RED, "o"),
    "hostile coordinator": (AMBER, "X"),
    "hostile coalition": (RED, "X"),
}
"""The colour and the marker of each kind of party."""


def write_audit(findings: Findings, federation: Federation, out: Path) -> None:
    """Write the table and the page."""
    table = findings.table[COLUMNS]
    table = table.assign(party=table["party"].map(csv_text), victim=table["victim"].map(csv_text))
    contents = (
        table.to_csv(index=False, float_format="%.4f", lineterminator="\n"),
        _page(findings, federation),
    )
    for name, content in zip(AUDIT_FILES, contents, strict=True):
        write_file(out / name, content.encode())


def print_summary(findings: Findings, console: Console) -> None:
    """Print the worst case and the medians for each kind of party."""
    for target, rows in findings.summary().groupby("target", sort=False):
        table = Table(
            "Party",
            Column("Most exposed", overflow="fold"),
            *(Column(n, justify="right") for n in ("Least", "Baseline", "Median", "Median ratio")),
            title=f"{target}: recovery error, % of capacity",
            title_justify="left",
            box=box.SIMPLE_HEAD,
        )
        for row in rows.to_dict("records"):
            numbers = ("recovery_nrmse", "baseline_nrmse", "median", "median_ratio")
            table.add_row(row["kind"], Text(row["victim"]), *(f"{row[n]:.2f}" for n in numbers))
        console.print(table)
    if not (strategies := findings.by_strategy()).empty:
        console.print(_strategy_table(strategies[strategies["target"] == "measurement"]))
    lines = [
        f"Lower means more exposed. The base forecast is {findings.base_forecast}.",
        *findings.notes,
        _verdict(findings),
    ]
    console.print(Text("\n".join(lines)))


def _strategy_table(rows: pd.DataFrame) -> Table:
    table = Table(
        "Strategy",
        "Party",
        *(Column(n, justify="right") for n in ("Least", "Baseline", "Median")),
        "Refused by",
        title="measurement: recovery error of each hostile strategy, % of capacity",
        title_justify="left",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
    )
    for row in rows.to_dict("records"):
        party = "alone" if row["kind"] == "hostile coordinator" else "colluding"
        numbers = (f"{row[n]:.2f}" for n in ("recovery_nrmse", "baseline_nrmse", "median"))
        table.add_row(row["strategy"], party, *numbers, Text(row["refused"] or "–"))
    return table


def _verdict(findings: Findings) -> str:
    """One sentence on the measurements, and another if hostile parties were tried."""
    rows = findings.table[findings.table["target"] == "measurement"]
    hostile = rows["kind"].str.startswith("hostile")
    if not hostile.any():
        return _exposure(rows)
    honest = _exposure(rows[~hostile])
    worst = rows[hostile].nsmallest(1, "recovery_nrmse").iloc[0]
    return (
        f"A hostile party recovered a plant's measurements to {worst['recovery_nrmse']:.1f}% of "
        f"capacity, against a baseline of {worst['baseline_nrmse']:.1f}%. "
        f"With every party keeping to the protocol, {honest[0].lower()}{honest[1:]}"
    )


def _exposure(rows: pd.DataFrame) -> str:
    exposed = rows[rows["recovery_nrmse"] < _EXPOSED]
    bar = f"to better than {_EXPOSED:g}% of capacity"
    if exposed.empty:
        return f"These attacks recovered no plant's measurements {bar}."
    anyway = exposed[exposed["baseline_nrmse"] < _EXPOSED]
    return (
        f"The measurements of {exposed['victim'].nunique()} of {rows['victim'].nunique()} plants "
        f"were recovered {bar}: {exposed[exposed['kind'] != 'coalition']['victim'].nunique()} by "
        f"a single party, and {anyway['victim'].nunique()} from a baseline alone."
    )


def _page(findings: Findings, federation: Federation) -> str:
    table = findings.table.sort_values("recovery_nrmse", kind="stable")
    split = findings.split
    worst = table.drop_duplicates(["victim", "target", "kind"])
    scored = split.slots[split.scored]
    return template("audit.html", __package__).render(
        federation=federation,
        findings=findings,
        verdict=_verdict(findings),
        exposed=_EXPOSED,
        kinds=[kind for kind in _KINDS if (table["kind"] == kind).any()],
        strategies=findings.by_strategy().to_dict("records"),
        summary=findings.summary().to_dict("records"),
        worst={(r["victim"], r["target"], r["kind"]): r for r in worst.to_dict("records")},
        rows=table.head(_ROWS_SHOWN).to_dict("records"),
        chart=_against_baseline(findings.table),
        scored=len(scored),
        period=[iso(time)[:10] for time in federation.grid.times(scored[[0, -1]])],
    )


@chart
def _against_baseline(table: pd.DataFrame) -> "Figure":
    figure = new_figure(4.2)
    targets = table.groupby("target", sort=False)
    for axes, (target, rows) in zip(
        figure.subplots(1, targets.ngroups, squeeze=False)[0], targets, strict=True
    ):
        top = max(1.05 * rows["baseline_nrmse"].max(), 1.0)
        axes.plot([0, top], [0, top], color=GREY, linewidth=1)
        for kind, (colour, marker) in _KINDS.items():
            some = rows[rows["kind"] == kind].nsmallest(_ROWS_SHOWN, "recovery_nrmse")
            points = some["baseline_nrmse"], some["recovery_nrmse"]
            if len(some):
                style = {"s": 16 if marker == "o" else 30, "color": colour, "marker": marker}
                axes.scatter(*points, **style, alpha=0.65, lw=0, label=kind, clip_on=False)
        axes.set(title=target, xlim=(0, top), ylim=(0, top))
        axes.set(xlabel="Baseline error, % of capacity", ylabel="Recovery error, % of capacity")
        axes.legend(loc="upper left")
    return figure
