"""The coordinator's own data and models for the groups."""

import asyncio
import logging
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Bools, Floats
from sumcast.core.errors import InputError
from sumcast.core.series import Series
from sumcast.forecast.pipeline import NodeModel
from sumcast.forecast.rows import ForecastRows
from sumcast.inputs.notes import keep_notes
from sumcast.inputs.sources import DataFiles, Reach
from sumcast.inputs.table import NodeData
from sumcast.models.catalogue import check_model
from sumcast.models.site import Site
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast_coordinator.history.measured import History

log = logging.getLogger(__name__)

_MOST_CELLS_AS_LAGS = 8


@dataclass(frozen=True)
class GroupBase:
    """The groups' base forecasts. Each array has the shape (rows, groups)."""

    mw: Floats
    """NaN for a plain sum."""
    fallback: Bools
    doubt: Floats
    """How many times their usual errors to expect."""
    actual: dict[str, Series]
    """Each group's output in MW, as far as it is known."""

    @property
    def usable(self) -> Bools:
        """Where a group has a forecast worth reconciling with. A fallback would only do harm."""
        return np.isfinite(self.mw) & ~self.fallback


@dataclass(frozen=True)
class _Fitted:
    """The groups' models as of a time, and how far back their sources then went."""

    at: int
    models: dict[str, NodeModel]
    reach: dict[str, Reach]


class Groups:
    """A group with weather or a bought forecast has a base forecast. The others are plain sums."""

    def __init__(
        self,
        federation: Federation,
        inputs: Mapping[str, Inputs],
        history: History,
        store: Store,
        live: bool,
    ):
        self.federation = federation
        self._history = history
        self._store = store
        tree = federation.hierarchy
        for name in sorted(set(inputs) - set(tree.groups)):
            log.warning("the signed federation file has no such group", extra={"group": name})
        self._inputs = {name: inputs.get(name, Inputs()) for name in tree.groups}
        self.modelled = [name for name, own in self._inputs.items() if own.weather or own.forecast]
        self.metered = {name for name, own in self._inputs.items() if own.power}
        self.files: dict[str, DataFiles] = {}
        for name, capacity in zip(tree.groups, tree.group_capacity, strict=True):
            try:
                check_model(self._inputs[name].model, self._inputs[name].model_options)
            except InputError as error:
                raise InputError(f"groups.{name}: {error}") from None
            site = Site(federation.kind_of(tree.members(name)), float(capacity))
            self.files[name] = DataFiles(
                name, self._inputs[name], site, federation, store.path.parent, live=live
            )
            self.files[name].watch(self._follow_sources)
        self._newest: _Fitted | None = None
        self._renewal: asyncio.Task[None] | None = None
        self.keep_notes()

    async def data(self, at: int, stop: int) -> dict[str, NodeData]:
        """Each group's files, with its summed history from that of the fit `at` up to a slot."""
        current = await asyncio.gather(*(each.current() for each in self.files.values()))
        files = dict(zip(self.files, current, strict=True))
        self.keep_notes()
        self._refit_if_outdated()
        start = self._history.begins(at)
        found = {}
        for name, data in files.items():
            cells = [cell for cell in self.federation.hierarchy.cells if name in cell.groups]
            if self.federation.intraday and 1 < len(cells) <= _MOST_CELLS_AS_LAGS:
                data = replace(data, parts=tuple(self._history.cell(c, start, stop) for c in cells))
            if self._inputs[name].power is None:
                summed = self._history.group(name, start, stop).values * data.site.capacity_mw
                data = replace(data, power=Series(start, summed))
            found[name] = data
        return found

    async def actual(self, names: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        """Some groups' output in these slots in MW, by their own meters or else the sums."""
        found = self._history.in_mw(names, start, stop)
        for name in self.metered.intersection(names):
            data = await self.files[name].current()
            measured = await asyncio.to_thread(attrgetter("measured"), data)
            found[name] = measured.at(np.arange(start, stop))
        return found

    async def fit(self, at: int, *, blank: bool = False) -> dict[str, NodeModel]:
        """Fit each group on what was known at the time `at`, or at once on nothing."""
        federation = self.federation
        models = {}
        found = await self.data(at, federation.grid.slot(at))
        reach = {name: each.reach for name, each in self.files.items()}
        for name, data in found.items():
            products = federation.products if name in self.modelled else ()
            data = replace(data, power=Series(0, np.empty(0))) if blank else data
            models[name] = model = await asyncio.to_thread(
                NodeModel, federation, self._inputs[name], data, at, products
            )
            for product in federation.products.keys() - model.errors.keys():
                model.learn_errors(product, ForecastRows.empty())
        if not blank and (self._newest is None or self._newest.at <= at):
            self._newest = _Fitted(at, models, reach)
        return models

    async def base(
        self, batch: Batch, models: Mapping[str, NodeModel], data: Mapping[str, NodeData]
    ) -> GroupBase:
        """Make the groups' base forecasts."""
        groups = self.federation.hierarchy.groups
        mw = np.full((len(batch), len(groups)), np.nan)
        fallback = np.zeros(mw.shape, dtype=bool)
        doubt = np.ones(mw.shape)
        for name in self.modelled:
            base = (await compute(len(batch), models[name].issue, batch, data[name])).base
            doubt[:, groups.index(name)] = base.doubt
            mw[:, groups.index(name)] = base.alone
            fallback[:, groups.index(name)] = base.fallback
        return GroupBase(mw, fallback, doubt, {name: data[name].measured for name in groups})

    def keep_notes(self) -> None:
        """Store the notes on the groups' files, for `status`."""
        keep_notes(self._store, *(files.notes for files in self.files.values()))

    def _follow_sources(self) -> None:
        # A note that finds the disk full, or the coordinator stopped, can wait.
        with suppress(sqlite3.Error):
            self.keep_notes()
            self._refit_if_outdated()

    def _refit_if_outdated(self) -> None:
        """A source that was down at a fit must not be missed until the next."""
        fitted = self._newest
        if not fitted or (self._renewal and not self._renewal.done()):
            return
        names = [n for n in self.modelled if self.files[n].has_more_history(fitted.reach[n])]
        if names:
            fitted.reach.update({name: self.files[name].reach for name in names})
            self._renewal = asyncio.create_task(self._renew(fitted, names))

    async def _renew(self, fitted: _Fitted, names: list[str]) -> None:
        """Put new models in place of these groups', in the fit that is in use."""
        federation = self.federation
        found = await self.data(fitted.at, federation.grid.slot(fitted.at))
        for name in names:
            parts = (self._inputs[name], found[name], fitted.at, federation.products)
            model = await asyncio.to_thread(NodeModel, federation, *parts)
            old = fitted.models[name]
            for product, settings in federation.products.items():
                # These errors were learnt from the plants' sums, and not from the group's model.
                if settings.method in ("auto", "bottom-up"):
                    model.errors[product] = old.errors[product]
                    model.calibrations[product] = old.calibrations[product]
            fitted.models[name] = model
            log.info("fitted again on more history", extra={"group": name})
