"""Play every strategy at the most exposed plants, and score what each got."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from sumcast.config.federation import FederationFile
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats
from sumcast.core.series import Series
from sumcast.protocol.sizes import least_in_cell
from sumcast_agent.egress.policy import min_plants
from sumcast_harness.audit.attacks import Split
from sumcast_harness.audit.findings import Findings
from sumcast_harness.audit.hostile.aims import Aim, Planner
from sumcast_harness.audit.hostile.rogue import Knowledge, Rogue
from sumcast_harness.audit.hostile.scoring import score
from sumcast_harness.audit.hostile.stage import Colluders, LocalAgents
from sumcast_harness.audit.hostile.strategies.catalogue import STRATEGIES, Strategy
from sumcast_harness.audit.hostile.times import Times
from sumcast_harness.audit.recording import Traces
from sumcast_harness.audit.views import Views
from sumcast_harness.nodes import Nodes
from sumcast_harness.progress import Advance
from sumcast_harness.simulation.engines import point_agents_at

Row = dict[str, object]

_MOST_PLANTS_ASKED = 100
"""A strategy has fewer victims where their sums together would need more plants than this."""
_NEVER_DIALLED = "127.0.0.1:1"


class Trials:
    """Where strategies are tried: one federation's keys, and what is needed to aim and to score."""

    def __init__(self, federation: FederationFile, views: Views, split: Split, folder: Path):
        """`folder` is empty, and takes the nodes."""
        self._federation = federation
        self._views = views
        self._split = split
        self._folder = folder
        self._enrolled = Nodes(federation, folder / "enrolled")
        self._enrolled.enrol()
        point_agents_at(self._enrolled, _NEVER_DIALLED)
        taught = {p: np.where(split.labelled, mw, np.nan) for p, mw in views.measured.items()}
        self._taught = {plant: Series(int(split.slots[0]), mw) for plant, mw in taught.items()}
        self._min_plants = {p.id: min_plants(p.policy, federation) for p in federation.plants}
        self.planner = Planner(federation, taught, self._min_plants)

    def play(self, strategy: Strategy, aim: Aim) -> list[Row]:
        """Try one strategy on fresh agents. Returns a row for each target that can be scored."""
        federation = self._federation
        split = self._split
        measured = self._views.measured[aim.victim]
        own = self._views.without_cell(aim.party, federation.hierarchy.cell(aim.victim))
        begins = int(split.slots[np.isfinite(measured)][0])
        with (
            TemporaryDirectory(dir=self._folder) as folder,
            closing(LocalAgents(self._enrolled, Path(folder))) as stage,
            _refusals_unlogged(),
        ):
            rogue = Rogue(
                federation.public(),
                stage,
                Colluders(self._enrolled, aim.party.plants),
                aim,
                Times(federation, split, begins),
                Knowledge(split.slots, own, self._taught, self._min_plants),
            )
            asyncio.run(strategy.play(rogue))
            truths = {"measurement": measured, "base-forecast": self._base(stage, aim.victim)}

        rows: list[Row] = []
        baseline = self._views.anyway(aim.party)
        capacity = federation.plant[aim.victim].capacity_mw
        for target, truth in truths.items():
            if found := score(truth / capacity, split, own, baseline, rogue.loot):
                rows.append(
                    {
                        "party": f"hostile {aim.party.name} ({strategy.name})",
                        "victim": aim.victim,
                        "target": target,
                        "recovery_nrmse": 100 * found.recovery,
                        "baseline_nrmse": 100 * found.baseline,
                        "kind": f"hostile {aim.party.kind}",
                        "strategy": strategy.name,
                        "steps": found.steps,
                        "refused": tuple(sorted(stage.refusals)),
                    }
                )
        return rows

    def _base(self, stage: LocalAgents, victim: str) -> Floats:
        """What the victim shared in this play, of the forecast that the ordinary audit targets."""
        product = next(iter(self._federation.products))
        traces = Traces(horizons=1)
        for shared in stage.shared_bases(victim, product):
            batch = Batch.of_rows(product, shared.issued, shared.slots)
            traces.add_batch("base", batch, shared.standing)
        nothing = np.full((len(self._split.slots), 1), np.nan)
        return traces.tables(self._split.slots).get(f"{product} base", nothing)[:, 0]


def examine_hostile(
    federation: FederationFile, views: Views, ordinary: Findings, out: Path, advance: Advance
) -> Findings:
    """Add the hostile parties' rows to the `ordinary` findings. Nodes live briefly in `out`."""
    rows: list[Row] = []
    notes = []
    with TemporaryDirectory(prefix=".hostile-", dir=out.absolute()) as folder:
        trials = Trials(federation, views, ordinary.split, Path(folder))
        ranked = _by_exposure(ordinary.table)
        for done, strategy in enumerate(STRATEGIES):
            advance(done, len(STRATEGIES))
            aims, reason = _aims(federation, trials.planner, strategy, ranked)
            if reason:
                notes.append(f"The strategy '{strategy.name}' was skipped: {reason}.")
            for aim in aims:
                rows += trials.play(strategy, aim)
            if not done and rows:  # The first is the broadest, and shows best who is exposed.
                ranked = list(dict.fromkeys([*_by_exposure(pd.DataFrame(rows)), *ranked]))
        advance(len(STRATEGIES), len(STRATEGIES))
    victims = {row["victim"] for row in rows}
    if len(victims) < len(federation.plants):
        notes.append(f"Hostile parties aimed at the {len(victims)} most exposed plants only.")
    table = pd.concat([ordinary.table, pd.DataFrame(rows)], ignore_index=True)
    return replace(ordinary, table=table, notes=[*ordinary.notes, *notes])


def _by_exposure(table: pd.DataFrame) -> list[str]:
    rows = table[table["target"] == "measurement"].sort_values("recovery_nrmse", kind="stable")
    return list(dict.fromkeys(rows["victim"]))


def _aims(
    federation: FederationFile, planner: Planner, strategy: Strategy, ranked: list[str]
) -> tuple[list[Aim], str | None]:
    """Whom a strategy is played at, with and without colluders. Or else why it cannot be."""
    tree = federation.hierarchy
    reasons = {plant: strategy.lacks(federation, plant) for plant in ranked}
    suited = [plant for plant in ranked if not reasons[plant]]
    if not suited:
        return [], reasons[ranked[0]]
    asked = np.cumsum([least_in_cell(federation, tree.cell(plant)) for plant in suited])
    victims = suited[: max(min(strategy.victims, (asked <= _MOST_PLANTS_ASKED).sum()), 1)]
    # A cell that has no owner to spare is safe from every strategy that leaves one out.
    roomiest = max(suited, key=lambda plant: federation.cell_owners[tree.cell(plant)])
    aims = []
    for place, victim in enumerate(dict.fromkeys([*victims, roomiest])):
        aims += planner.colluding(victim)[: None if place < strategy.thorough else 1]
    if not strategy.needs_colluder:
        aims += [planner.alone(victim) for victim in dict.fromkeys([victims[0], roomiest])]
    return aims, None


@contextmanager
def _refusals_unlogged() -> Iterator[None]:
    """Agents log each refusal. With no handler, that would end up among the progress bars."""
    log = logging.getLogger("sumcast_agent")
    log.addHandler(handler := logging.NullHandler())
    try:
        yield
    finally:
        log.removeHandler(handler)
