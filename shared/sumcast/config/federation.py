"""The federation file: its public part, which is signed, and the whole, which is simulated."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sumcast.config.fields import RESERVED_IDS, Duration, Name, Section, TimeZone
from sumcast.config.hiding import Hiding
from sumcast.config.loading import load_toml
from sumcast.config.plant import Inputs, Plant, PlantInputs
from sumcast.config.products import DayAhead, Intraday, Product, Reconciliation
from sumcast.core.errors import InputError, did_you_mean
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.hierarchy import TOTAL, Hierarchy

DEFAULT_VEIL = 0.15


class Group(Section):
    """A group as the roster lists it."""

    plants: tuple[Name, ...] = ()


class Federation(Section):
    """The public settings, which every node holds."""

    name: Name = "sumcast"
    resolution: Duration = HOUR
    timezone: TimeZone = "UTC"
    history: Duration = Field(default=730 * DAY, ge=DAY)
    """How far back models look."""
    guarded: bool = Field(default=False, strict=True)
    """Whether the promise holds against a coordinator and owners that deviate."""
    require_daily_keys: bool = Field(default=False, strict=True)
    """Whether plants refuse to seal under long-lived keys alone, as older releases need."""
    collusion: int | None = Field(default=None, ge=1, le=20, strict=True)
    min_plants: int | None = Field(default=None, strict=True)
    day_ahead: DayAhead | None = None
    intraday: Intraday | None = None
    groups: Mapping[Name, Group] = Field(default_factory=dict)
    plants: Sequence[Plant] = Field(min_length=1)

    @cached_property
    def grid(self) -> Grid:
        """The federation's intervals."""
        return Grid(self.resolution, self.timezone)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The federation's groups and cells."""
        capacities = {plant.id: plant.capacity_mw for plant in self.plants}
        return Hierarchy(capacities, {name: group.plants for name, group in self.groups.items()})

    @cached_property
    def plant(self) -> Mapping[str, Plant]:
        """The plants by id."""
        return {plant.id: plant for plant in self.plants}

    @cached_property
    def products(self) -> Mapping[Product, Reconciliation]:
        """The settings of each product that is on."""
        tables: dict[Product, Reconciliation | None] = {
            "day-ahead": self.day_ahead,
            "intraday": self.intraday,
        }
        return {product: table for product, table in tables.items() if table}

    @cached_property
    def owner(self) -> Mapping[str, str]:
        """The owner of each plant."""
        return {plant.id: plant.owner or plant.id for plant in self.plants}

    def owners(self, plants: Iterable[str]) -> set[str]:
        """Who owns these plants. Plants of one owner hide nothing from that owner."""
        return {self.owner[plant] for plant in plants}

    def kind_of(self, plants: Iterable[str]) -> Literal["wind", "pv", "mixed"]:
        """The kind of a group of these plants."""
        kinds = {self.plant[plant].kind for plant in plants}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @cached_property
    def owner_share(self) -> Mapping[str, float]:
        """What each plant adds to a count, so that an owner's plants in a cell add up to one."""
        holdings = {plant: (self.hierarchy.cell(plant), who) for plant, who in self.owner.items()}
        sizes = Counter(holdings.values())
        return {plant: 1 / sizes[holding] for plant, holding in holdings.items()}

    @cached_property
    def cell_owners(self) -> tuple[int, ...]:
        """The number of owners in each cell."""
        return tuple(len(self.owners(cell.plants)) for cell in self.hierarchy.cells)

    @cached_property
    def cell_digests(self) -> tuple[str, ...]:
        """For each cell, a digest of its plants and their owners."""
        listed = (sorted((p, self.owner[p]) for p in cell.plants) for cell in self.hierarchy.cells)
        return tuple(sha256(json.dumps(each).encode()).hexdigest() for each in listed)

    @cached_property
    def threshold(self) -> int:
        """t: how many owners may collude with the coordinator."""
        if self.collusion is not None:
            return self.collusion
        # With fewer owners, two absent members would stop every sum.
        enough = 7 if self.guarded else 6
        return 2 if len(self.owners(self.plant)) >= enough and min(self.cell_owners) >= 4 else 1

    @cached_property
    def quorum(self) -> int:
        """The fewest owners that a sum may cover."""
        return self.threshold + 2 if self.min_plants is None else self.min_plants

    @cached_property
    def hiding(self) -> tuple[Hiding, ...]:
        """For each cell, the sets of its plants that a guarded federation may sum."""
        cells = ([self.plant[plant] for plant in cell.plants] for cell in self.hierarchy.cells)
        return tuple(Hiding.of(plants, self.threshold, self.quorum) for plants in cells)

    @cached_property
    def seats(self) -> int:
        """The size of a committee that adds. A guarded one has spare seats, as it must agree."""
        least = 2 * self.threshold + 1
        if not self.guarded:
            return least
        return max(least, min(3 * self.threshold + 1, len(self.owners(self.plant))))

    @cached_property
    def veil(self) -> float:
        """The standard deviation of the noise on each series in a VAR, per unit."""
        if not self.guarded:
            return 0.0
        stated = self.intraday.veil if self.intraday else None
        return DEFAULT_VEIL if stated is None else stated

    @cached_property
    def format(self) -> int:
        """The oldest format of signed file that can say all this. Older nodes refuse a newer one.

        A federation that needs format 2 has no older node, so its seals can bind more.
        """
        if self.require_daily_keys:
            return 3
        shared_owner = any(owner != plant for plant, owner in self.owner.items())
        limited = any(settings.max_rounds for settings in self.products.values())
        overlapping = self.day_ahead and self.day_ahead.repeats
        return 2 if self.guarded or shared_owner or limited or overlapping else 1

    def check_has_product(self, file: Path) -> None:
        """Refuse a file that asks for no forecast."""
        if not self.products:
            raise InputError(f"{file}: no product is on. Add a [day_ahead] or [intraday] table.")

    def check_can_federate(self, file: Path) -> None:
        """Refuse what one owner could reconcile alone but a federation cannot run."""
        t = self.threshold
        self.check_has_product(file)
        if self.quorum < t + 2:
            raise InputError(
                f"{file}: min_plants = {self.quorum} is too low for collusion = {t}. "
                f"Raise it to {t + 2} or more."
            )
        for cell in self.hierarchy.cells:
            owners = sorted(self.owners(cell.plants))
            if len(owners) < self.quorum:
                held = ", ".join(owners)
                held = held if owners == list(cell.plants) else f"plants of the owners {held}"
                raise InputError(
                    f"{file}: the cell '{cell.name}' holds only {held}, and a sum must cover "
                    f"min_plants = {self.quorum} owners to hide each of them. "
                    "Add other owners' plants to the cell, or merge or drop a group."
                )
        if (count := len(self.owners(self.plant))) < self.seats:
            raise InputError(
                f"{file}: collusion = {t} needs a committee of {self.seats} plants of different "
                f"owners, and there are {count}. Lower collusion."
            )
        if self.guarded:
            self._check_can_guard(file)

    def _check_can_guard(self, file: Path) -> None:
        for product, settings in self.products.items():
            table = product.replace("-", "_")
            if settings.method.startswith("mint"):
                raise InputError(
                    f"{file}: {table}.method: MinT lets the coordinator ask about a plant's past "
                    'errors, so a guarded federation cannot use it. Use "auto".'
                )
            if settings.bounds == "quartile":
                raise InputError(
                    f"{file}: {table}.bounds: quartile bounds can force a plant to move, so a "
                    'guarded federation cannot use them. Use "physical".'
                )

    @model_validator(mode="before")
    @classmethod
    def _intraday_follows_day_ahead(cls, table: Any) -> Any:
        if isinstance(table, dict):
            first = table.get("day_ahead")
            second = table.get("intraday")
            if isinstance(first, dict) and isinstance(second, dict):
                # Scenarios at every step would be a large file that nobody asked for.
                inherited = Reconciliation.model_fields.keys() - {"scenarios"}
                common = {key: first[key] for key in first if key in inherited}
                return {**table, "intraday": common | second}
        return table

    @field_validator("resolution")
    @classmethod
    def _divides_the_day(cls, step: int) -> int:
        if not 300 <= step <= DAY or (HOUR if step < HOUR else DAY) % step or step % 60:
            raise ValueError(
                'it must be from "5min" to "1d" and divide an hour or a day evenly, like "15min"'
            )
        return step

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        ids = [plant.id for plant in self.plants]
        for plant in ids:
            if plant.casefold() in RESERVED_IDS:
                raise ValueError(f"plants: the id {plant!r} is reserved. Choose another")
        # Folders are named after ids, and some file systems ignore case.
        _once("the plant id or group name", (name.casefold() for name in [*ids, *self.groups]))
        owners = {plant.owner or plant.id for plant in self.plants}
        _once("in another case, the owner", (owner.casefold() for owner in owners))
        for name, group in self.groups.items():
            _known(f"groups.{name}.plants", "plant", group.plants, ids)
            _once(f"groups.{name}.plants: the plant", group.plants)
            if name == TOTAL and group.plants and len(group.plants) < len(ids):
                raise ValueError("groups.total always holds every plant. Remove its plants key")
            if name != TOTAL and not group.plants:
                raise ValueError(f"groups.{name} has no plants. List them in its plants key")
        return self

    @model_validator(mode="after")
    def _vars_are_disjoint(self) -> Self:
        for table, settings in (("day_ahead", self.day_ahead), ("intraday", self.intraday)):
            within = settings.within if settings else ()
            _known(f"{table}.within", "group", within, self.hierarchy.groups)
            members = (plant for group in within for plant in self.hierarchy.members(group))
            _once(f"{table}.within: the groups must be disjoint, but the plant", members)
        return self

    @model_validator(mode="after")
    def _intraday_fits(self) -> Self:
        if self.intraday:
            if self.intraday.veil and not self.guarded:
                raise ValueError("intraday.veil: needs guarded = true at the top of the file")
            if self.intraday.estimator != "admm" and self.intraday.solve_at != "coordinator":
                raise ValueError('intraday.estimator: boosting needs solve_at = "coordinator"')
        return self


class Backtest(Section):
    """The local delivery days to simulate. By default, the last third of the data."""

    start: date | None = None
    end: date | None = None
    refit: Duration = Field(default=30 * DAY, ge=HOUR)
    seed: int = 0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end is exclusive, so it must be after start")
        return self


class PlantEntry(Plant, PlantInputs):
    """A plant with its private settings."""


class GroupEntry(Group, Inputs):
    """A group with its private settings."""


class FederationFile(Federation):
    """A federation with the private settings of its plants and groups."""

    backtest: Backtest = Backtest()
    groups: Mapping[Name, GroupEntry] = Field(default_factory=dict)
    plants: Sequence[PlantEntry] = Field(min_length=1)

    def public(self) -> Federation:
        """The part that may be signed and handed to everyone."""
        table = self.model_dump(include=set(Federation.model_fields) - {"groups", "plants"})
        table["groups"] = {name: {"plants": group.plants} for name, group in self.groups.items()}
        table["plants"] = [each.model_dump(include=set(Plant.model_fields)) for each in self.plants]
        return Federation.model_validate(table)


def load_federation(path: Path) -> FederationFile:
    """Read and validate a federation file. Data files are not opened."""
    return load_toml(path, FederationFile)


def _once(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{what} {name!r} appears twice. Keep one")


def _known(key: str, what: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in sorted(set(names) - set(known)):
        cure = did_you_mean(name, known, otherwise="Add it or remove it here")
        raise ValueError(f"{key}: there is no {what} {name!r}. {cure}")
