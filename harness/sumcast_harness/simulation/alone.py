"""Backtest one or two plants, which are too few to federate, as their agents forecast alone."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from rich.progress import Progress

from sumcast.config.federation import FederationFile, PlantEntry
from sumcast.config.plant import PlantInputs
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.state.forecasts import Forecasts
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig
from sumcast_agent.values.draft import Draft, draft
from sumcast_agent.values.plant import Plant
from sumcast_agent.values.result import forecast_alone
from sumcast_harness.simulation.gather import as_table

MOST_PLANTS = 2
"""A federation needs three."""
NOTE = (
    "A federation needs the plants of three owners, so these forecasts were made alone. "
    "A group is the plain sum of its plants, whatever data it has of its own."
)
_MOST_ISSUES = 1000
"""In one batch. More would take more memory, and save little time."""
_DAYS_OF_ERRORS = 60
"""How far back two plants' errors are compared, for the band of their sum."""
_LEAST_ERRORS = 48
"""With fewer in common, they are taken to err in step."""


def replay_alone(
    federation: FederationFile, issues: Mapping[Schedule, Ints], progress: Progress
) -> tuple[pd.DataFrame, list[Scenarios]]:
    """Return the rows of every plant and group, and the plants' scenarios."""
    drawn: list[Scenarios] = []
    plants = [_plant(federation, entry) for entry in federation.plants]
    bars = {
        each.product: progress.add_task(each.product, total=len(issues[each])) for each in issues
    }

    async def replay() -> list[Forecasts]:
        runs: list[Forecasts] = []
        for fit, batch in _batches(issues, federation.backtest.refit):
            drafts = {plant.id: await draft(plant, batch, fit) for plant in plants}
            results = {plant: await forecast_alone(each) for plant, each in drafts.items()}
            made = {plant: each.forecasts for plant, each in results.items()}
            drawn.extend(each.scenarios for each in results.values() if each.scenarios)
            runs += made.values()
            for group in federation.hierarchy.groups:
                members = federation.hierarchy.members(group)
                summed = _sum([made[p] for p in members], [drafts[p] for p in members])
                runs.append(replace(summed, nodes=[group], best=None))
            progress.advance(bars[batch.product], len(batch.issues))
        return runs

    return as_table(asyncio.run(replay())), drawn


def _plant(federation: FederationFile, entry: PlantEntry) -> Plant:
    """A policy limits what is shared. Nothing is, so the plant forecasts every product."""
    own = {key: getattr(entry, key) for key in PlantInputs.model_fields if key != "policy"}
    config = AgentConfig.model_construct(id=entry.id, backtest_seed=federation.backtest.seed, **own)
    return Plant(config, federation.public(), Store.scratch())


def _batches(issues: Mapping[Schedule, Ints], refit: int) -> Iterator[tuple[int, Batch]]:
    """Every issue in order, with the time of the fit that serves it."""
    times = np.unique(np.concatenate(list(issues.values())))
    while len(times):
        fit = int(times[0])
        for schedule, own in issues.items():
            due = own[(own >= fit) & (own < fit + refit)].tolist()
            for start in range(0, len(due), _MOST_ISSUES):
                some = due[start : start + _MOST_ISSUES]
                yield fit, schedule.batch(some[0], some[-1])
        times = times[times >= fit + refit]


def _sum(made: Sequence[Forecasts], drafts: Sequence[Draft]) -> Forecasts:
    """A group's rows. Its band is narrower than its plants' added up, as their errors cancel."""
    if len(made) == 1:
        return replace(made[0], base=np.full_like(made[0].base, np.nan))
    one, other = (each.quantiles - each.forecast[..., None] for each in made)
    in_step = np.abs(one) + np.abs(other)
    squared = one**2 + other**2 + 2 * _correlation(*drafts) * np.abs(one * other)
    share = np.divide(np.sqrt(squared), in_step, out=np.ones_like(one), where=in_step > 0)
    forecast = made[0].forecast + made[1].forecast
    ceiling = (drafts[0].ceiling + drafts[1].ceiling)[:, None]
    quantiles = np.clip(forecast[..., None] + share * (one + other), 0, ceiling)
    return replace(
        made[0],
        base=np.full_like(forecast, np.nan),
        forecast=forecast,
        quantiles=np.sort(quantiles, axis=-1),
    )


def _correlation(one: Draft, other: Draft) -> float:
    """Of two plants' errors before the batch, from 0 to 1. One if too little is known."""
    errors = pd.concat([_errors(one), _errors(other)], axis=1).dropna()
    if len(errors) < _LEAST_ERRORS or not errors.std().all():
        return 1.0
    return float(np.clip(np.corrcoef(errors.to_numpy().T)[0, 1], 0, 1))


def _errors(of: Draft) -> "pd.Series[float]":
    grid = of.inputs.data.grid
    now = grid.slot(of.batch.first)
    past = of.issue.past(now - _DAYS_OF_ERRORS * grid.per_day, now)
    errors: Floats = of.inputs.output.at(past.slots) - past.alone
    return pd.Series(errors, pd.MultiIndex.from_arrays([past.slots, past.ahead]))
