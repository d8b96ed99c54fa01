"""What a party has anyway, and what it has after a run, as features with one row a slot."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sumcast.config.federation import FederationFile
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Ints
from sumcast.core.grid import DAY
from sumcast.core.series import Series
from sumcast.data.load import load_forecast, load_power, load_weather
from sumcast.data.quality import screen
from sumcast.models.site import Site
from sumcast.models.weather import weather_at
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import enough_measured
from sumcast_harness.audit.attacks import AROUND, AttackFeatures, Columns, features_of
from sumcast_harness.audit.parties import Party
from sumcast_harness.audit.recording import Recording

_NEXT = (0, 1)
"""The offsets in slots of a feature that says something of its own slot and the one before."""
_FOLLOW_THE_OUTPUT = ("measurement", "signal", "intraday base", "day-ahead base")
_HARMONICS = 3
"""How many sines and cosines of the time of day every party has, to learn the daily cycle."""


class Views:
    """The features of any party, over consecutive slots."""

    def __init__(
        self,
        federation: FederationFile,
        recording: Recording,
        actuals: Mapping[str, Series],
        slots: Ints,
    ):
        self._federation = federation
        self._slots = slots
        grid = federation.grid
        self._opened = [traces.tables(slots) for traces in recording.opened]
        self._received = {p: traces.tables(slots) for p, traces in recording.received.items()}
        self.sent = {plant: traces.tables(slots) for plant, traces in recording.sent.items()}
        """Each plant's own part of each sum."""
        screened = {
            p.id: screen(actuals[p.id], p.capacity_mw, p.kind, grid, causal=True)
            for p in federation.plants
        }
        self.measured = {plant: each.delivered.at(slots) for plant, each in screened.items()}
        """Each plant's output in MW. Flagged readings are left out, as they are never shared."""
        for sums in self._opened:
            # Where too few measured, plants add zeros. Guarded ones take no such mask.
            if "measurement" in sums and mode_of(federation).masks_measurements:
                sums["measurement"][~enough_measured(sums["count"], federation.quorum)] = np.nan
        tree = federation.hierarchy
        self._files = {plant.id: self._read(plant, [plant.id]) for plant in federation.plants}
        self._group_files: dict[object, Columns] = {}
        for name, group in federation.groups.items():
            self._group_files |= self._read(group, tree.members(name))
            if group.power:
                meter = load_power(group.power, grid).at(slots)
                self._group_files[group.power] = (meter[:, None], AROUND)

    def baseline(self, party: Party) -> AttackFeatures:
        """An owner's own data; the coordinator's weather and sums of measurements; or the union."""
        return features_of(self.anyway(party))

    def view(self, party: Party) -> AttackFeatures:
        """The baseline, and all that the party received."""
        return features_of([*self.anyway(party), *self._learnt(party)])

    def anyway(self, party: Party) -> list[Columns]:
        """The baseline's columns."""
        sums = (table for name, table in self._sums(party) if name == "measurement")
        return [*self._own(party), *sums]

    def without_cell(self, party: Party, cell: int) -> list[Columns]:
        """What a party still has if it cheats in one cell: its own data, and the other cells'
        sums."""
        sums = self._sums(party, but=cell)
        apart = (table for name, table in sums if name in ("measurement", "day-ahead base"))
        return [*self._own(party), *apart]

    def _own(self, party: Party) -> Iterator[Columns]:
        grid = self._federation.grid
        angles = 2 * np.pi * (self._slots * grid.step % DAY)[:, None] / DAY
        angles = angles * np.arange(1, _HARMONICS + 1)
        yield np.hstack([np.sin(angles), np.cos(angles)]).round(12), (0,)
        files = dict(self._group_files) if party.coordinator else {}
        for plant in party.plants:
            files |= self._files[plant]
            yield self.measured[plant][:, None], AROUND
            # This depends a little on the day-ahead signal, and mostly on the plant's own weather.
            if (own := self.sent[plant].get("day-ahead base")) is not None:
                yield own, AROUND
        yield from files.values()

    def _learnt(self, party: Party) -> Iterator[Columns]:
        yield from (table for name, table in self._sums(party) if name != "measurement")
        for plant in party.plants:
            for name, values in self._received[plant].items():
                # The coordinator's view has the prices, the fractions and the mask's counts.
                told = "prices" in name or "fractions" in name or name == "mask"
                if not (party.coordinator and told):
                    yield values, _offsets(name)
            if (own := self.sent[plant].get("intraday base")) is not None:
                yield own, _NEXT

    def _sums(self, party: Party, but: int | None = None) -> Iterator[tuple[str, Columns]]:
        """Every sum that the coordinator opened, less the colluders' own parts."""
        tree = self._federation.hierarchy
        for cell, sums in enumerate(self._opened if party.coordinator else ()):
            inside = [self.sent[plant] for plant in party.plants if tree.cell(plant) == cell]
            for name, values in sums.items() if cell != but else ():
                own = sum(np.nan_to_num(parts[name]) for parts in inside if name in parts)
                yield name, (values - own, _offsets(name))

    def _read(self, inputs: Inputs, plants: Iterable[str]) -> dict[object, Columns]:
        """A node's weather, as the features that plants' own models use, and bought forecasts."""
        federation = self._federation
        grid = self._federation.grid
        slots = self._slots
        site = Site(federation.kind_of(plants), 1.0)
        known_at = Schedule.of(federation, next(iter(federation.products))).known_at(slots)
        tables: dict[object, Columns] = {}
        for source in inputs.weather:
            weather = weather_at(site, grid, [load_weather(source, grid)], slots, known_at)
            columns = np.column_stack([weather.typical, *weather.features.values()])
            tables[source, site.kind] = (columns, (0,))
        for source in inputs.forecast:
            tables[source] = (load_forecast(source, grid).newest(slots, known_at), AROUND)
        return tables


def _offsets(name: str) -> Iterable[int]:
    if name in _FOLLOW_THE_OUTPUT:
        return AROUND
    return _NEXT if name.startswith("intraday") and not name.endswith("variance") else (0,)
