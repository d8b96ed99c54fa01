"""The base forecast of one plant or group, whatever data it has today."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.models.blend import Skill
from sumcast.models.catalogue import check_model, make_regressor
from sumcast.models.climatology import Climatology
from sumcast.models.daylight import Daylight
from sumcast.models.persistence import PERSISTENCE
from sumcast.models.site import Site
from sumcast.models.weather_model import WeatherModel

_PLAUSIBLE = (-1.0, 3.0)
"""Multiples of capacity beyond which a value is a mistake, and counts as missing."""
_DAYS_OF_OWN_ERRORS = 7
"""Once the chosen model has this many days of held-out errors, those of the fallbacks before it
began are dropped. With fewer, any errors are better than too few."""


@dataclass(frozen=True)
class Drivers:
    """What is known about the future: weather files, or a bought forecast in MW."""

    weather: tuple[Runs, ...] = ()
    bought: Runs | None = None
    also_bought: tuple[Runs, ...] = ()
    """Other vendors' forecasts, which count only with `improve`."""
    improve: bool = False
    """Whether `bought` may be changed."""

    @property
    def files(self) -> list[Runs]:
        """Every weather file and bought forecast."""
        return [*self.weather, *self.vendors]

    @property
    def vendors(self) -> list[Runs]:
        """The bought forecasts."""
        return [self.bought, *self.also_bought] if self.bought else []

    @property
    def passes_unchanged(self) -> bool:
        """Whether the forecast is a vendor's, and must stay so."""
        return self.bought is not None and not self.improve


@dataclass(frozen=True)
class Prediction:
    """Finite forecasts, and which came from a simpler model than the one asked for."""

    mw: Floats
    fallback: Bools


class Forecaster:
    """A site's chosen model, backed by a chain of simpler ones.

    Each slot gets the first of these that has a value: the bought forecast, the named model, a
    typical plant's response to the weather, and climatology blended with persistence. With
    `improve`, the bought forecasts and the named model are blended by their skill.
    """

    def __init__(
        self, site: Site, grid: Grid, model: str | None, options: Mapping[str, Any]
    ) -> None:
        # An agent checked its own class as it started. A later fault must not stop the refit.
        if site.host.model_path is None:
            check_model(model, options)
        self.site = site
        self.grid = grid
        self._model = model
        self._options = options
        self._persistence = PERSISTENCE.get(model or "")
        # A fit on no data, so that `predict` gives the prior until the first real fit.
        self.fit(Series(0, np.empty(0)), Drivers(), np.empty(0, dtype=np.int64))

    def fit(
        self, power: Series, drivers: Drivers, known_at: Ints, outages: Bools | None = None
    ) -> None:
        """Learn from a site's history, forgetting any earlier fit.

        Args:
            power: Measured MW, with NaN in gaps.
            drivers: The weather and the bought forecasts over that history.
            known_at: For each slot of `power`, a time in seconds since 1970. The slot is learnt
                from the newest runs that had been issued by then.
            outages: For each slot, whether it is a gap in which the plant stood still for long.
        """
        history = self._per_unit(power)
        daylight = Daylight(self.site, self.grid, history)
        weather = WeatherModel(self.site, self.grid)
        if drivers.weather and self._persistence is None:
            regressor_for = partial(make_regressor, self._model, self._options, self.site)
            night = daylight.deep_night(history.slots)
            weather.fit(history, drivers.weather, known_at, night, regressor_for)
            if outages is not None:
                dark = daylight.night(history.slots)
                weather.learn_shutdown(history, drivers.weather, known_at, dark, outages)
        self._history = history
        self._drivers = drivers
        self._known_at = known_at
        self._daylight = daylight
        self._weather = weather
        self._climatology = Climatology(self.site, self.grid, daylight, history)
        self._held_out: tuple[Floats, Bools] | None = None
        self._skill: Skill | None = None
        if drivers.improve and drivers.vendors:
            own = self._own(history.slots, known_at, drivers, history, held_out=True)
            candidates = self._candidates(history.slots, known_at, drivers, *own)
            self._skill = Skill(candidates / self.site.capacity_mw - history.values[:, None])

    def predict(self, slots: Ints, known_at: Ints, drivers: Drivers, power: Series) -> Prediction:
        """Forecast each slot from what was known at its issue time.

        Args:
            slots: The slots to forecast, shape (rows,). A slot may come more than once.
            known_at: Each row's issue time in seconds since 1970, shape (rows,).
            drivers: Weather and bought forecasts. Runs issued after a row's time are ignored.
            power: Measured MW. Slots that end after a row's time are ignored.

        Returns:
            MW for each row, never NaN.
        """
        now = self.grid.slots(known_at)
        recent = self._per_unit(power)
        mw, fallback = self._first_choice(slots, known_at, drivers, recent, held_out=False)
        gaps = np.isnan(mw)
        if gaps.any():
            usual = self._climatology.predict(slots[gaps], now[gaps], recent)
            mw[gaps] = self._physical(usual, slots[gaps])
        # With no drivers and no model named, climatology is the model asked for, and not a
        # fallback, unless the drivers have only just gone missing or it has no history.
        if not self._is_driven(drivers):
            had_drivers = bool(self._drivers.weather) or self._drivers.bought is not None
            fallback[:] = had_drivers or not self._climatology.informed
        return Prediction(mw, fallback)

    def held_out(self, known_at: Ints | None = None) -> Series:
        """Out-of-sample forecasts (MW) over the fitted history, NaN where there are none.

        They are as of the times given to `fit`, or as of `known_at`, one for each slot.
        """
        return Series(self._history.start, self.predict_held_out(known_at).mw)

    def predict_held_out(self, known_at: Ints | None = None) -> Prediction:
        """The forecasts of `held_out`, and which of them are fallbacks."""
        slots = self._history.slots
        history = self._history
        drivers = self._drivers
        if self._held_out is None:
            self._held_out = self._first_choice(
                slots, self._known_at, drivers, history, held_out=True
            )
        mw = self._held_out[0].copy()
        fallback = self._held_out[1].copy()
        if known_at is None:
            known_at = self._known_at
        elif (rows := self._changed_by(known_at)).any():
            mw[rows], fallback[rows] = self._first_choice(
                slots[rows], known_at[rows], drivers, history, held_out=True
            )
        gaps = np.isnan(mw)
        enough = _DAYS_OF_OWN_ERRORS * self.grid.per_day
        if (~fallback & np.isfinite(history.values)).sum() >= enough:
            # Errors from before the weather or the vendor began say nothing about today's model.
            gaps[: np.argmin(fallback)] = False
        if gaps.any():
            usual = self._climatology.held_out(slots[gaps], self.grid.slots(known_at[gaps]))
            mw[gaps] = self._physical(usual, slots[gaps])
        return Prediction(mw, fallback & self._is_driven(drivers))

    def features(self, slots: Ints, known_at: Ints, drivers: Drivers) -> Floats:
        """What the weather model sees: shape (slots, features), NaN where it sees too little."""
        return self._weather.features(slots, known_at, drivers.weather)

    @property
    def repeats_output(self) -> bool:
        """Whether the model is a form of persistence."""
        return self._persistence is not None

    def clear_sky(self, slots: Ints) -> Floats:
        """A PV site's output under a clear sky (MW), and the capacity of any other."""
        return self._daylight.clear_sky(slots) * self.site.capacity_mw

    def night(self, slots: Ints) -> Bools:
        """Whether a PV site is known to be dark for the whole of each slot."""
        return self._daylight.night(slots)

    def _first_choice(
        self, slots: Ints, known_at: Ints, drivers: Drivers, power: Series, *, held_out: bool
    ) -> tuple[Floats, Bools]:
        """Forecasts (MW) from the chain short of climatology, and which are fallbacks."""
        mw, fallback = self._own(slots, known_at, drivers, power, held_out=held_out)
        if drivers.bought is None:
            return mw, fallback
        candidates = self._candidates(slots, known_at, drivers, mw, fallback)
        bought = candidates[:, 0]
        if self._skill:
            bought = self._physical(self._skill.blend(candidates) / self.site.capacity_mw, slots)
        return np.where(np.isnan(bought), mw, bought), np.isnan(bought)

    def _candidates(
        self, slots: Ints, known_at: Ints, drivers: Drivers, own: Floats, fallback: Bools
    ) -> Floats:
        """MW from each vendor and then the site's own model: shape (slots, vendors + 1)."""
        bought = np.column_stack([runs.newest(slots, known_at)[:, 0] for runs in drivers.vendors])
        bought[~self._plausible(bought)] = np.nan
        return np.column_stack([bought, np.where(fallback, np.nan, own)])

    def _own(
        self, slots: Ints, known_at: Ints, drivers: Drivers, power: Series, *, held_out: bool
    ) -> tuple[Floats, Bools]:
        """Forecasts (MW) from the site's own model, and which are fallbacks."""
        own = np.full(len(slots), np.nan)
        fallback = np.ones(len(slots), dtype=bool)
        if self._persistence is not None:
            now = self.grid.slots(known_at)
            own = self._persistence.predict(slots, now, power, self._daylight, self.grid.per_day)
            fallback = np.isnan(own)
        if drivers.weather and (rows := np.isnan(own)).any():
            own[rows], fallback[rows] = self._weather.predict(
                slots[rows], known_at[rows], drivers.weather, held_out=held_out
            )
        return self._physical(own, slots), fallback

    def _is_driven(self, drivers: Drivers) -> bool:
        """Whether any model was asked for but climatology."""
        return self._model is not None or bool(drivers.weather) or drivers.bought is not None

    def _changed_by(self, known_at: Ints) -> Bools:
        """The rows of the history for which `known_at` brings other inputs than `fit` had."""
        if self._persistence is not None:
            return np.asarray(known_at != self._known_at)
        changed = np.zeros(len(known_at), dtype=bool)
        for runs in self._drivers.files:
            issues = np.unique(runs.issued)
            before = np.searchsorted(issues, self._known_at, side="right")
            changed |= before != np.searchsorted(issues, known_at, side="right")
        return changed

    def _physical(self, per_unit: Floats, slots: Ints) -> Floats:
        """MW between 0 and capacity, and 0 at night. Gaps stay gaps."""
        return np.clip(per_unit, 0, 1) * ~self.night(slots) * self.site.capacity_mw

    def _plausible(self, mw: Floats) -> Bools:
        low, high = (limit * self.site.capacity_mw for limit in _PLAUSIBLE)
        return (mw >= low) & (mw <= high)

    def _per_unit(self, power: Series) -> Series:
        values = np.where(self._plausible(power.values), power.values, np.nan)
        return Series(power.start, values.astype(np.float64) / self.site.capacity_mw)
