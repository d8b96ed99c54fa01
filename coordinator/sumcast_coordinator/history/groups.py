"""The coordinator's own data and pipelines for the groups."""

import asyncio
import logging
import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Bools, Floats
from sumcast.core.errors import InputError
from sumcast.core.series import Series
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.rows import ForecastRows
from sumcast.inputs.notes import keep_notes
from sumcast.inputs.sources import DataFiles
from sumcast.inputs.table import NodeData
from sumcast.models.catalogue import check_model
from sumcast.models.site import Site
from sumcast.protocol.mode import mode_of
from sumcast.state.store import Store
from sumcast.system.fits import Refitter
from sumcast.system.offload import compute
from sumcast_coordinator.history.measured import History

log = logging.getLogger(__name__)

_MOST_CELLS_AS_LAGS = 8
"""A group's intraday model also sees the last output of its cells, if it has at most so many."""


@dataclass(frozen=True)
class GroupBase:
    """The groups' base forecasts. Each array has the shape (rows, groups)."""

    mw: Floats
    """NaN for a plain sum."""
    fallback: Bools
    inflation: Floats
    """How many times their usual errors to expect."""
    actual: dict[str, Series]
    """Each group's output in MW, as far as it is known."""

    @property
    def usable(self) -> Bools:
        """Where a group has a forecast worth reconciling with. A fallback would only do harm."""
        return np.isfinite(self.mw) & ~self.fallback


class GroupPipelines:
    """Every group's pipeline as of the time `at`. Each is fitted again if its history changes."""

    def __init__(
        self, federation: Federation, inputs: Mapping[str, Inputs], at: int, *, blank: bool
    ):
        """With `blank` they learn from no measurements, and so are ready at once."""
        self.at = at
        self._federation = federation
        self._inputs = inputs
        self._blank = blank
        self._refitters: dict[str, Refitter[Pipeline, ForecastInputs]] = {}
        self._past_sums: dict[str, dict[str, ForecastRows]] = defaultdict(dict)
        """By group and product: the rows that its band is based on, if they are not its own."""

    async def fit(self, data: Mapping[str, NodeData]) -> None:
        """Fit each group for the first time."""
        for name, own in data.items():
            history = self._history(name, own)
            fit = partial(self._fit, name)
            self._refitters[name] = Refitter(await fit(history), history, fit)

    def base_band_on(self, name: str, product: str, sums: ForecastRows) -> None:
        """Take a group's errors from past sums of its plants' forecasts, and not from its model."""
        self._past_sums[name][product] = sums
        refitter = self._refitters[name]
        refitter.fitted = refitter.fitted.with_errors(product, sums)

    def check(self, data: Mapping[str, NodeData]) -> None:
        """Begin a new fit for each of these groups whose history has changed."""
        for name, own in data.items():
            self._refitters[name].check(self._history(name, own))

    async def current(
        self, data: Mapping[str, NodeData], patience: float | None
    ) -> dict[str, Pipeline]:
        """By group, fitted on this data, unless that takes over `patience` seconds."""
        fitted = await asyncio.gather(
            *(
                self._refitters[n].current(self._history(n, own), patience)
                for n, own in data.items()
            )
        )
        return dict(zip(data, fitted, strict=True))

    def _history(self, name: str, data: NodeData) -> ForecastInputs:
        federation = self._federation
        if self._blank:
            return ForecastInputs(replace(data, power=Series(0, np.empty(0)), parts=()))
        if mode_of(federation).links_measurement_to_forecast and federation.intraday:
            # The last interval before a fit is summed only by the issue after it. So it is always
            # left out, or every fit would have to be made twice.
            last = federation.grid.slot(self.at) - 1
            power = data.power if self._inputs[name].power else _without(data.power, last)
            data = replace(data, power=power, parts=tuple(_without(p, last) for p in data.parts))
        return ForecastInputs(data)

    async def _fit(self, name: str, history: ForecastInputs) -> Pipeline:
        federation = self._federation
        own = self._inputs[name]
        products = federation.products if own.weather or own.forecast else ()
        settings = PipelineSettings.of(federation, own, products)
        pipeline = await asyncio.to_thread(Pipeline.fit, settings, history, self.at)
        unknown = dict.fromkeys(
            federation.products.keys() - settings.products, ForecastRows.empty()
        )
        for product, rows in (unknown | self._past_sums[name]).items():
            pipeline = pipeline.with_errors(product, rows)
        return pipeline


def _without(series: Series, slot: int) -> Series:
    return Series(series.start, np.where(series.slots == slot, np.nan, series.values))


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
            self.files[name].watch(self.follow_sources)
        self._newest: GroupPipelines | None = None
        self.keep_notes()

    async def data(self, at: int, stop: int) -> dict[str, NodeData]:
        """Each group's files, with its summed history from that of the fit `at` up to a slot."""
        current = await asyncio.gather(*(each.current() for each in self.files.values()))
        self.keep_notes()
        return self._with_sums(dict(zip(self.files, current, strict=True)), at, stop)

    async def actual(self, names: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        """Some groups' output in these slots in MW, by their own meters or else the sums."""
        found = self._history.in_mw(names, start, stop)
        for name in self.metered.intersection(names):
            data = await self.files[name].current()
            measured = await asyncio.to_thread(attrgetter("measured"), data)
            found[name] = measured.at(np.arange(start, stop))
        return found

    async def fit(self, at: int, *, blank: bool = False) -> GroupPipelines:
        """Fit each group on what was known at the time `at`, or at once on nothing."""
        pipelines = GroupPipelines(self.federation, self._inputs, at, blank=blank)
        await pipelines.fit(await self.data(at, self.federation.grid.slot(at)))
        if not blank and (self._newest is None or self._newest.at <= at):
            self._newest = pipelines
        return pipelines

    async def base(
        self, batch: Batch, pipelines: Mapping[str, Pipeline], data: Mapping[str, NodeData]
    ) -> GroupBase:
        """Make the groups' base forecasts."""
        groups = self.federation.hierarchy.groups
        mw = np.full((len(batch), len(groups)), np.nan)
        fallback = np.zeros(mw.shape, dtype=bool)
        inflation = np.ones(mw.shape)
        for name in self.modelled:
            inputs = ForecastInputs(data[name])
            base = (await compute(len(batch), pipelines[name].issue, batch, inputs)).rows
            inflation[:, groups.index(name)] = base.inflation
            mw[:, groups.index(name)] = base.alone
            fallback[:, groups.index(name)] = base.fallback
        return GroupBase(mw, fallback, inflation, {name: data[name].measured for name in groups})

    def keep_notes(self) -> None:
        """Store the notes on the groups' files, for `status`."""
        keep_notes(self._store, *(files.notes for files in self.files.values()))

    def follow_sources(self) -> None:
        """Begin a fit on changed files at once, so that it is ready by the next issue."""
        # A note that finds the disk full, or the coordinator stopped, can wait.
        with suppress(sqlite3.Error):
            self.keep_notes()
            if newest := self._newest:
                names = (
                    n for n in {*self.modelled, *self.metered} if not self.files[n].catching_up
                )
                files = {name: self.files[name].latest for name in names}
                newest.check(self._with_sums(files, newest.at, 0))

    def _with_sums(self, files: Mapping[str, NodeData], at: int, stop: int) -> dict[str, NodeData]:
        """The sums reach at least to the fit `at`, so that its history can be compared."""
        federation = self.federation
        start = self._history.begins(at)
        stop = max(stop, federation.grid.slot(at))
        found = {}
        for name, data in files.items():
            cells = [cell for cell in federation.hierarchy.cells if name in cell.groups]
            if federation.intraday and 1 < len(cells) <= _MOST_CELLS_AS_LAGS:
                data = replace(data, parts=tuple(self._history.cell(c, start, stop) for c in cells))
            if self._inputs[name].power is None:
                summed = self._history.group(name, start, stop).values * data.site.capacity_mw
                data = replace(data, power=Series(start, summed))
            found[name] = data
        return found
