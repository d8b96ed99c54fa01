"""`sumcast agent scores`: the plant's adopted and best forecasts, beside those it had alone.

It reads the plant's own store and measurements, and tells the federation nothing.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sumcast import scores
from sumcast.commands.terminal import parse_time
from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, Grid, iso
from sumcast.enrolment.held import roster_in_use
from sumcast.inputs.sources import DataFiles
from sumcast.inputs.table import NodeData
from sumcast.models.site import Site
from sumcast.monitoring.timeline import FURTHEST, percent, scorecard
from sumcast.state import forecasts
from sumcast.state.folder import looking_at
from sumcast.state.forecasts import Forecasts
from sumcast_agent.cli.views import check_product_name
from sumcast_agent.config import AgentConfig, load_config

_RECENT = 30 * DAY
"""The period that is scored if `--since` is left out."""
_LEAST_DAYS = 7
"""The shortest record that is tested. Errors follow the weather, so a shorter one proves nothing,
however many rows it has."""
_SIGNIFICANT = 0.05
"""The p-value below which a gain counts as more than chance, by the usual convention."""
_LEAST_GAIN = 0.05
"""In %. A smaller change would be printed as 0.0%."""


def read_scores(
    folder: Path, product: str | None, since: str | None, until: str | None
) -> dict[str, Any]:
    """Scores over the intervals from `since` up to `until`, as plain values."""
    config = load_config(folder)
    check_product_name(product)
    federation = roster_in_use(folder).federation
    if config.id not in federation.plant:
        raise InputError(f"{folder}: the signed federation file does not list {config.id!r}.")
    products = [product] if product else list(federation.products)
    with looking_at(folder) as store:
        latest = [run for p in products if store for run in forecasts.latest(store, p)]
        now = int(time.time())
        stop = min(now, max((int(run.times.max()) + 1 for run in latest), default=now))
        if until is not None:
            stop = parse_time("--until", until, federation.timezone)
        start = (
            stop - _RECENT if since is None else parse_time("--since", since, federation.timezone)
        )
        if until is not None and start >= stop:
            raise InputError("--until is not included, so it must be after --since.")
        runs = {
            p: forecasts.stored(store, p, start - FURTHEST, stop) if store else [] for p in products
        }
    data = _measurements(folder, config, federation)
    return {
        "id": config.id,
        "capacity_mw": data.site.capacity_mw,
        "products": {p: _compare(runs[p], data, start, min(stop, now)) for p in products},
    }


def describe(found: dict[str, Any]) -> str:
    """The result of `read_scores` as text for a terminal."""
    lines = [f"Scores of {found['id']}. Errors are in % of its {found['capacity_mw']:g} MW."]
    for product, card in found["products"].items():
        if card is None:
            lines += ["", f"{product.capitalize()}: no forecast in that time has been measured."]
        else:
            lines += ["", *_table(product, card)]
    return "\n".join(lines)


def _measurements(folder: Path, config: AgentConfig, federation: Federation) -> NodeData:
    plant = federation.plant[config.id]
    site = Site(plant.kind, plant.capacity_mw, plant.latitude, plant.longitude)
    inputs = Inputs(power=config.power)
    return DataFiles(
        config.id, inputs, site, federation, folder, live=config.live, fetch=False
    ).read()


def _compare(runs: list[Forecasts], data: NodeData, start: int, stop: int) -> dict[str, Any] | None:
    """One product's scores, or None if nothing is measured. Intraday pools all its horizons."""
    if not runs:
        return None
    times = np.concatenate([run.times for run in runs])
    slots = data.grid.slots(times)
    wanted = (times >= start) & (times < stop) & (slots < data.grid.slot(int(time.time())))
    actual = np.where(wanted, data.measured.at(slots), np.nan)
    if not (scored := np.isfinite(actual)).any():
        return None
    joined = np.concatenate([run.forecast[0] for run in runs])
    alone = np.concatenate([run.base[0] for run in runs])
    status = np.concatenate([run.status[0] for run in runs])[scored]
    levels = {level for run in runs for level in run.levels}
    band = {level: np.concatenate([_quantile(run, level) for run in runs]) for level in levels}
    capacity = data.site.capacity_mw
    base = scorecard(actual, alone, {}, capacity)
    best = np.concatenate([run.best_or_gaps[0] for run in runs])
    best_card = scorecard(actual, best, {}, capacity)
    return {
        "since": iso(times[scored].min()),
        "until": iso(data.grid.time(slots[scored].max() + 1)),
        **scorecard(actual, joined, band, capacity)._asdict(),
        "base_nrmse": base.nrmse,
        "base_nmae": base.nmae,
        "base_bias": base.bias,
        "skill_base": percent(scores.skill(actual, joined, alone)),
        "p_base": _p_value(joined - actual, alone - actual, slots, data.grid),
        "statuses": {forecasts.STATUSES[s]: int((status == s).sum()) for s in np.unique(status)},
        "best_n": best_card.n,
        "best_nrmse": best_card.nrmse,
        "best_nmae": best_card.nmae,
        "best_bias": best_card.bias,
        "best_skill_base": percent(scores.skill(actual, best, alone)),
        "best_p_base": _p_value(best - actual, alone - actual, slots, data.grid),
    }


def _p_value(errors: Floats, errors_alone: Floats, slots: Ints, grid: Grid) -> float | None:
    """Of the difference between the two, over the rows that have both. None if they are too few."""
    both = np.isfinite(errors - errors_alone)
    if len(np.unique(slots[both])) < _LEAST_DAYS * grid.per_day:
        return None
    losses = [_by_slot(slots[both], each[both] ** 2) for each in (errors, errors_alone)]
    p_value = float(scores.diebold_mariano(*losses).p_value)
    return p_value if np.isfinite(p_value) else None


def _quantile(run: Forecasts, level: float) -> Floats:
    if level not in run.levels:
        return np.full(len(run.times), np.nan)
    return run.quantiles[0, :, list(run.levels).index(level)]


def _by_slot(slots: Ints, loss: Floats) -> Floats:
    """The mean loss of each interval, in order. Its rows share one outcome, and so count once."""
    _, place, counts = np.unique(slots, return_inverse=True, return_counts=True)
    return np.asarray(np.bincount(place, loss) / counts)


def _table(product: str, card: dict[str, Any]) -> Iterator[str]:
    statuses = ", ".join(f"{count} {status}" for status, count in card["statuses"].items())
    yield f"{product.capitalize()}, from {card['since']} to {card['until']}. Rows: {statuses}"
    yield f"  {'':<8}{'nRMSE':>8}{'nMAE':>8}{'Bias':>8}"
    prefixes = {"Joined": "", "Alone": "base_"} | ({"Best": "best_"} if card["best_n"] else {})
    for label, prefix in prefixes.items():
        figures = (card[prefix + name] for name in ("nrmse", "nmae", "bias"))
        yield f"  {label:<8}" + "".join(f"{figure:8.2f}" for figure in figures)
    yield f"  {_gain('Joining', card['skill_base'], card['p_base'])}"
    if card["best_n"]:
        yield f"  {_gain('The best forecast', card['best_skill_base'], card['best_p_base'])}"
    if lacking := card["n"] - card["best_n"]:
        yield f"  An earlier release made {lacking} of these rows, which have no best forecast."
    if card["coverage"] is not None:
        yield f"  The {card['nominal_coverage']:g}% band held {card['coverage']:.0f}% of outcomes."


def _gain(subject: str, skill: float | None, p_value: float | None) -> str:
    if skill is None or abs(skill) < _LEAST_GAIN:
        return f"{subject} has made no difference."
    change = f"{subject} has {'cut' if skill > 0 else 'raised'} the error by {abs(skill):.1f}%"
    if p_value is None:
        return f"{change}, but it takes {_LEAST_DAYS} days to tell that from chance."
    doubt = "more than chance explains" if p_value < _SIGNIFICANT else "which could be chance"
    return f"{change}, {doubt} (p = {p_value:.2g})."
