"""`sumcast reconcile`: make one owner's table of forecasts add up, with no network."""

import csv
import math
import sys
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Annotated, cast, get_args

import numpy as np
import typer
from typer import Argument, Option

from sumcast.commands.terminal import until_pipe_closes
from sumcast.config.federation import load_federation
from sumcast.config.products import Bounds, DayAhead
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.core.text import csv_text
from sumcast.data.frames import source_from_flags
from sumcast.data.node_table import NodeTable, read_node_table
from sumcast.reconcile.bounds import delta_bounds, error_quartiles
from sumcast.reconcile.covariance import FEWEST_ERRORS
from sumcast.reconcile.pooled import PooledMethod, reconcile
from sumcast.reconcile.problem import choose, listed, positions
from sumcast.reconcile.split import Proportions
from sumcast.reconcile.weights import error_variance

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_ADD_ERRORS = "Add an actual_mw column, or pass --errors."


@app.command()
def run(
    context: typer.Context,
    federation: Annotated[Path, Argument(help="The plants, their capacities and their groups.")],
    forecasts: Annotated[Path, Argument(help="A table of time,node,base_mw, and maybe actual_mw.")],
    out: Annotated[Path | None, Option(help="Write here, not to standard output.")] = None,
    method: Annotated[str | None, Option(help=", ".join(get_args(PooledMethod)) + ".")] = None,
    bounds: Annotated[str | None, Option(help="physical, quartile or none.")] = None,
    errors: Annotated[
        Path | None, Option(help="The past: time,node and error_mw, or base_mw,actual_mw.")
    ] = None,
    shrinkage: Annotated[float | None, Option(help="For mint-shrink, from 0 to 1.")] = None,
    immutable: Annotated[list[str] | None, Option(help="A node to leave as it is.")] = None,
    middle: Annotated[list[str] | None, Option(help="A group that middle-out shares.")] = None,
    proportions: Annotated[
        str, Option(help=", ".join(get_args(Proportions)) + ".")
    ] = "forecast-proportions",
    timezone: Annotated[str | None, Option(help="Of times that show none.")] = None,
    date_format: Annotated[str | None, Option(help="Like '%d/%m/%Y %H:%M'.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times.")] = None,
    label: Annotated[str | None, Option(help="What a time marks: start or end.")] = None,
    interval: Annotated[str | None, Option(help="How long a row lasts, like 15min.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: '.' or ','.")] = None,
    unit: Annotated[str | None, Option(help="W to GW, if the headings give none.")] = None,
    missing: Annotated[list[str] | None, Option(help="A word or number for no value.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="A code page, like cp1250.")] = None,
) -> None:
    """Reconcile one owner's forecasts. The method and bounds default to those of [day_ahead]."""
    file = load_federation(federation)
    settings = file.day_ahead or DayAhead()
    tree = file.hierarchy
    # With one table there is no record of the groups' merit, and `auto` rests on `wls`.
    default = "wls" if settings.method == "auto" else settings.method
    method = choose("--method", method or default, get_args(PooledMethod))
    bounds = choose("--bounds", bounds or settings.bounds, get_args(Bounds))
    choose("--proportions", proportions, get_args(Proportions))
    # A federation's default is a fixed number. With all errors at hand it can be estimated.
    if shrinkage is None and "shrinkage" in settings.model_fields_set:
        shrinkage = settings.shrinkage
    nodes = [*tree.groups, *tree.plants]
    capacity = np.concatenate([tree.group_capacity, tree.capacity])
    fixed = [plant.id for plant in file.plants if plant.immutable] + (immutable or [])
    fixed_columns = positions("--immutable", fixed, nodes)

    table = read_node_table(source_from_flags(forecasts, context.params), nodes, file.grid)
    if "base" not in table.columns:
        raise InputError(f"{forecasts}: there is no column base_mw. Add the base forecasts.")
    history = table
    if errors:
        history = read_node_table(source_from_flags(errors, context.params), nodes, file.grid)
    inputs = [federation, *table.paths, *history.paths]
    if out and out.exists() and any(map(out.samefile, inputs)):
        raise InputError(f"{out}: --out would overwrite an input. Choose another file.")

    base = table.columns["base"]
    past = _errors(history, len(nodes))
    # The other proportions need only actual values from that file.
    if errors and not len(past) and proportions == "forecast-proportions":
        raise InputError(f"{errors}: there are no errors. Give error_mw, or base_mw and actual_mw.")
    if not len(past) and (method.startswith("mint") or bounds == "quartile"):
        needy = method if method.startswith("mint") else "the quartile bound"
        raise InputError(f"{forecasts}: {needy} needs past errors. {_ADD_ERRORS}")
    lower, upper = _bounds(
        cast(Bounds, bounds), base, capacity, past, len(tree.groups), fixed_columns
    )
    try:
        result = reconcile(
            base,
            tree.membership,
            cast(PooledMethod, method),
            errors=past,
            variance=_variance(past, capacity),
            lower=lower,
            upper=upper,
            immutable=fixed_columns,
            shrinkage=shrinkage,
            middle=middle or (),
            proportions=cast(Proportions, proportions),
            actuals=history.columns.get("actual"),
            names=nodes,
            times=[iso(time) for time in table.times],
        )
    except InputError as error:
        raise InputError(f"{forecasts}: {error}") from None
    if method in ("wls", "mint", "mint-shrink"):
        _note_priors(base, past, nodes)
    _write(out, _rows(table, result, nodes))


def _errors(table: NodeTable, nodes: int) -> Floats:
    """Actual − base at each time that has one: shape (past, nodes)."""
    absent = np.full((len(table.times), nodes), np.nan)
    actual = table.columns.get("actual", absent)
    base = table.columns.get("base", absent)
    errors = table.columns.get("error", actual - base)
    return errors[~np.isnan(errors).all(axis=1)]


def _variance(errors: Floats, capacity: Floats) -> Floats:
    """One variance for each node, in MW², for all times of day."""
    one_class = np.zeros(len(errors), dtype=np.int64)
    pairs = zip(errors.T, capacity, strict=True)
    return np.concatenate([error_variance(e, one_class, 1, mw, FEWEST_ERRORS) for e, mw in pairs])


def _bounds(
    kind: Bounds, base: Floats, capacity: Floats, errors: Floats, groups: int, fixed: list[int]
) -> tuple[Floats, Floats]:
    """The least and the most that each forecast may be. Groups follow from their plants."""
    lower = np.full(base.shape, np.nan)
    upper = np.full(base.shape, np.nan)
    if kind != "none":
        lower[:, groups:] = 0
        upper[:, groups:] = capacity[groups:]
    if kind == "quartile":
        one_class = np.zeros(len(errors), dtype=np.int64)
        pinned = np.zeros(len(base), dtype=bool)
        # An immutable plant stays as it is, even where its errors call for a correction.
        for k in set(range(groups, len(capacity))) - set(fixed):
            band = error_quartiles(errors[:, k], one_class, 1)
            deltas = np.array(delta_bounds(kind, base[:, k], capacity[k], band, pinned))
            lower[:, k], upper[:, k] = np.clip(base[:, k] + deltas, 0, capacity[k])
    return lower, upper


def _note_priors(base: Floats, errors: Floats, nodes: Sequence[str]) -> None:
    """Say which nodes have too few errors for their weights to be learnt."""
    counts = (~np.isnan(errors)).sum(axis=0)
    if few := listed(compress(nodes, (counts < FEWEST_ERRORS) & ~np.isnan(base).all(axis=0))):
        cause = (
            f"fewer than {FEWEST_ERRORS} past errors for {few}" if len(errors) else "no past errors"
        )
        print(
            f"note: with {cause}, weights rest on a prior error of 30% of capacity. {_ADD_ERRORS}",
            file=sys.stderr,
        )


def _rows(table: NodeTable, result: Floats, nodes: Sequence[str]) -> Iterator[Sequence[str]]:
    yield "time", "node", "base_mw", "forecast_mw"
    names = [csv_text(node) for node in nodes]
    for time, bases, forecasts in zip(
        map(iso, table.times), table.columns["base"], result, strict=True
    ):
        for name, base, forecast in zip(names, bases.tolist(), forecasts.tolist(), strict=True):
            # Adding zero turns -0.0 into 0.0.
            yield time, name, "" if math.isnan(base) else f"{base:.15g}", f"{forecast + 0.0:.12g}"


def _write(out: Path | None, rows: Iterator[Sequence[str]]) -> None:
    if out:
        with out.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        return
    with until_pipe_closes():
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
