"""Estimates for plants that took no part in a run, from sums and public facts alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Plant
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats
from sumcast.core.series import Series
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.site import Site
from sumcast.protocol.kinds import weighs_by_errors
from sumcast.reconcile.admm import PlantSolver
from sumcast.reconcile.weights import prior_variance

_VARIANCE_FACTOR = 2.0
"""A stand-in's variance is this many times that of a plant of which nothing is known."""
_NOTHING = Series(0, np.empty(0))


@dataclass(frozen=True)
class BaseSums:
    """The plants' base forecasts, summed by cell."""

    batch: Batch
    plants: frozenset[str]
    """Those that shared a base forecast."""
    cell_sums: Floats
    """Their base forecasts, shape (rows, cells)."""
    cell_variance: Floats
    down: Floats
    """Guarded: the MW by which they offer to move down, as `up` is those to move up."""
    up: Floats
    in_doubt: bool = False
    """Whether a sum was corrected, but not surely. Nothing may then be moved or learnt by it."""


class StandIns:
    """The coordinator plays the absent plants' half of the run. Arrays are (rows, plants)."""

    def __init__(
        self,
        federation: Federation,
        shared: BaseSums,
        pipelines: Mapping[str, Pipeline],
        data: Mapping[str, NodeData],
        earlier: Floats,
    ):
        """`earlier` is each cell's base forecast per unit from a former issue, or NaN."""
        tree = federation.hierarchy
        batch = shared.batch
        self._federation = federation
        self._shared = shared
        self._pipelines = pipelines
        self._data = data
        self.plants = [plant for plant in tree.plants if plant not in shared.plants]
        listed = [federation.plant[plant] for plant in self.plants]
        self.cells = np.array([tree.cell(plant) for plant in self.plants], dtype=np.int64)
        self._capacity = np.array([plant.capacity_mw for plant in listed])
        self._sites = [Site(plant.kind, 1.0, plant.latitude, plant.longitude) for plant in listed]
        self._priors = {
            site: Forecaster(site, federation.grid, None, {}) for site in set(self._sites)
        }
        self.base = np.zeros((len(batch), len(listed)))
        night = np.zeros(self.base.shape, dtype=bool)
        # What a cell's own plants said a few hours ago beats any estimate, if they are alike.
        closed = {
            place
            for place, cell in enumerate(tree.cells)
            if shared.plants.isdisjoint(cell.plants) and federation.kind_of(cell.plants) != "mixed"
        }
        shares: dict[tuple[str, int], Floats | None] = {}
        for k, (plant, site) in enumerate(zip(listed, self._sites, strict=True)):
            alike = (plant.kind, int(self.cells[k]))
            if alike not in shares:
                shares[alike] = self._per_unit(plant)
            share = shares[alike]
            prior = self._priors[site]
            if share is None:
                share = prior.predict(batch.slots, batch.issued, Drivers(), _NOTHING).mw
            if self.cells[k] in closed:
                former = earlier[:, self.cells[k]]
                share = np.where(np.isnan(former), share, former)
            night[:, k] = prior.night(batch.slots) | ((plant.kind == "pv") & (share < 1e-9))
            self.base[:, k] = np.clip(share, 0, 1) * ~night[:, k] * plant.capacity_mw
        unknown = [prior_variance(capacity) for capacity in self._capacity]
        variance = _VARIANCE_FACTOR * np.array(
            unknown if weighs_by_errors(federation, batch.product) else 1.0
        )
        self.variance = np.broadcast_to(variance, self.base.shape)
        self._upper = np.where(night, 0.0, self._capacity - self.base)

    def solver(self, centre: Floats | float = 0.0) -> PlantSolver:
        """Their half of the reconciliation. An estimate always stays physical."""
        method = self._federation.products[self._shared.batch.product].solver
        return PlantSolver(self.variance, -self.base, self._upper, centre, method)

    def by_cell(self, values: Floats) -> Floats:
        """Add up to shape (rows, cells)."""
        sums = np.zeros(self._shared.cell_sums.shape)
        np.add.at(sums.T, self.cells, values.T)
        return sums

    def quantiles(self, forecast: Floats) -> Floats:
        """Wide quantiles, as of a plant with no known errors: shape (plants, rows, levels)."""
        batch = self._shared.batch
        none = np.empty(0, dtype=np.int64)
        schedule = Schedule.of(self._federation, batch.product)
        levels = self._federation.products[batch.product].quantiles
        errors = {
            site: ErrorModel.fit(prior, schedule, levels, _NOTHING, none, none, np.empty(0))
            for site, prior in self._priors.items()
        }
        found = np.zeros((len(self.plants), len(batch), len(levels)))
        for k, (site, capacity) in enumerate(zip(self._sites, self._capacity, strict=True)):
            share = forecast[:, k] / capacity
            model = errors[site]
            found[k] = capacity * model.quantiles(share, batch.slots, model.classes(batch))
        return found * (self._upper + self.base > 0).T[..., None]

    def _per_unit(self, plant: Plant) -> Floats | None:
        """Upscale from the nearest source of the plant's own kind, or else from a mixed one."""
        federation = self._federation
        tree = self._federation.hierarchy
        batch = self._shared.batch
        present = [
            [federation.plant[other] for other in cell.plants if other in self._shared.plants]
            for cell in tree.cells
        ]
        own = tree.cell(plant.id)
        for allowed in ({plant.kind}, {"wind", "pv"}):
            cells = [c for c, others in enumerate(present) if {p.kind for p in others} == allowed]
            if cells := [own] if own in cells else cells:
                capacity = sum(other.capacity_mw for c in cells for other in present[c])
                return np.asarray(self._shared.cell_sums[:, cells].sum(axis=1) / capacity)
            kind = plant.kind if len(allowed) == 1 else "mixed"
            groups = [self._data[g] for g in tree.cells[own].groups]
            for name, data in sorted(
                zip(tree.cells[own].groups, groups, strict=True),
                key=lambda g: g[1].site.capacity_mw,
            ):
                if data.site.kind == kind:
                    mw = self._pipelines[name].base_forecast(batch, ForecastInputs(data))
                    return mw / data.site.capacity_mw
        return None
