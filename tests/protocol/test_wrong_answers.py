"""Parties that lie, in memory, among plants of two kinds, unequal sizes and shared owners."""

import asyncio
from collections import defaultdict
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from sumcast.config.federation import load_federation
from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR
from sumcast.core.refusals import RefusedError
from sumcast.protocol import teams
from sumcast.protocol.blocks import held_blocks
from sumcast.protocol.kinds import Kind
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast_agent.cli.status import read_status
from sumcast_agent.egress.requests import Requests
from sumcast_agent.egress.series import VarSeries
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.past_errors import past_runs
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.transport.switchboard import Deadline
from sumcast_harness.nodes import Nodes
from sumcast_harness.simulation import engines
from tests.support import lies
from tests.support.federations import MadeUp, equal_plants
from tests.support.lies import ABSURD, BAD_SHARES, WRONG_ANSWER
from tests.support.plants import START

WIND = {"w0": 12.0, "w1": 8.0, "w2": 10.0, "w3": 9.0, "w4": 3.0}
PV = {"s0": 2.0, "s1": 1.5, "s2": 2.0, "s3": 1.8}
KEYS = {plant: {"kind": "pv"} for plant in PV} | {"w1": {"owner": "o"}, "w4": {"owner": "o"}}
SILENT = "refuse"


class Running:
    """A coordinator and its agents, which make one issue after another."""

    issuing = None

    def __init__(self, runner, coordinator, nodes, at):
        self._runner, self.coordinator, self._nodes, self.at = runner, coordinator, nodes, at
        self.federation = coordinator.federation
        self.lies = {}
        self.asked = []
        self.signals = {}

    def committee(self):
        """Whom the next sum would seat."""
        client = SumClient(self.coordinator.roster, self.coordinator.board, Deadline())
        return list(client.topic(Kind.COUNT, self.at, self.at).message.committee)

    def issue(self, liars=(), lie=None, *kinds, product="intraday"):
        """The next issue, in which the `liars` tell the `lie` in sums of these kinds."""
        self.lies |= {(plant, kind): lie for plant in liars for kind in kinds}
        Running.issuing = self
        self.asked.clear()
        self.signals.clear()
        schedule = Schedule.of(self.federation, product)
        self.at = schedule.following(self.at)
        batch = schedule.batch(self.at, self.at)
        self.run = self._runner.run(self.coordinator.run(batch, Deadline()))
        self.lies.clear()
        self._assert_summed_once()
        return self.run

    def statuses(self):
        """Those of the last issue's nodes that are not ok, having checked that it adds up."""
        rows = self._rows(self.coordinator.store) + self._rows(self.coordinator.store, "stand-ins")
        for plant in set(self.federation.plant) - set(self.run.estimated):
            with self.store(plant) as store:
                rows += self._rows(store)
        mw = defaultdict(list)
        for row in rows:
            mw[row["node"]].append(row["forecast_mw"])
        tree = self.federation.hierarchy
        for group in tree.groups:
            parts = np.sum([mw[plant] for plant in tree.members(group)], axis=0)
            np.testing.assert_allclose(mw[group], parts, rtol=0, atol=1e-7)
        return {row["node"]: row["status"] for row in rows if row["status"] != "ok"}

    def measured(self, group):
        """The group's output before the last issue, per unit."""
        slot = self.federation.grid.slot(self.at)
        history = History(self.coordinator.store, self.federation)
        return history.group(group, slot - 1, slot).values[0]

    def is_remembered(self):
        return bool(past_runs(self.coordinator.store, self.run.product).get(self.at, self.at))

    def answerers(self, kind):
        return [p for p, body, each in self.asked if (body, each.topic.kind) == ("combine", kind)]

    def alarmed(self):
        """The plants whose own status says that a check failed."""
        alarms = {plant: read_status(at)["alarms"] for plant, at in self._nodes.plants.items()}
        return {p for p in alarms if "failed_check" in [each["name"] for each in alarms[p]]}

    def store(self, plant):
        return closing(Store(self._nodes.plants[plant], read_only=True))

    def assert_next_is_whole(self):
        assert self.issue().failed_checks == []
        assert self.statuses() == {}
        assert np.isfinite(self.measured("total"))

    def _rows(self, store, *whose):
        stored = forecasts.stored(store, self.run.product, self.at, self.at, *whose)
        return [row for run in stored for row in run.rows()]

    def _assert_summed_once(self):
        """Whatever went wrong, no time was asked about with other members or other plants."""
        ways = defaultdict(set)
        for _, body, each in self.asked:
            topic = each.topic
            if body == "combine" and topic.kind not in (Kind.DELTA, Kind.MOMENTS):
                senders = () if teams.LARGE == 0 else tuple(p.sender for p in each.parcels)
                ways[topic.kind, topic.product, topic.first].add((*topic.committee, senders))
        assert {len(each) for each in ways.values()} == {1}
        assert not [note for note in self.run.notes if "once-only" in note]


@pytest.fixture(scope="module", autouse=True)
def agents_that_can_lie():
    answer, receive = Requests.answer, VarSeries.receive

    async def answering(self, request):
        fleet = Running.issuing
        body = request.WhichOneof("body")
        if body in ("share", "combine", "add_up"):
            asked = getattr(request, body)
            fleet.asked.append((self._plant.id, body, asked))
            lie = fleet.lies.get((self._plant.id, asked.topic.kind))
            lie = lie(body) if callable(lie) else lie
            if lie == SILENT and body == "combine":
                raise RefusedError("internal", "a test says so")
            lies.telling.set(lie)
        return await answer(self, request)

    def receiving(self, topic, signals, *rest):
        Running.issuing.signals[self._plant.id] = signals
        receive(self, topic, signals, *rest)

    with pytest.MonkeyPatch.context() as patch:
        lies.install(patch.setattr)
        patch.setattr(Requests, "answer", answering)
        patch.setattr(VarSeries, "receive", receiving)
        yield


@contextmanager
def running(folder, made_up, **settings):
    day_ahead = {"gate": "0h", "method": "wls", "signals": "none"}
    intraday = {"horizons": 2, "lags": 1, "method": "wls", "signals": "none"}
    path = made_up.write(folder, **{"day_ahead": day_ahead, "intraday": intraday} | settings)
    nodes = Nodes(load_federation(path), folder / "nodes")
    nodes.enrol()
    nodes.configure_coordinator(listen="127.0.0.1:0", http="127.0.0.1:0", schedule=False)
    with (
        closing(Coordinator(nodes.coordinator, live=False)) as coordinator,
        asyncio.Runner() as runner,
    ):
        fleet = Running(runner, coordinator, nodes, START + made_up.history * DAY)
        fleet.made_up = made_up
        engine = runner.get_loop().create_task(engines.inline(coordinator, nodes))
        yield fleet
        engine.cancel()
        with suppress(asyncio.CancelledError):
            runner.get_loop().run_until_complete(engine)


def mixed(folder, **settings):
    made_up = MadeUp(WIND | PV, {"wind": list(WIND), "pv": list(PV)}, history=8)
    with running(folder, made_up, plants=KEYS, **settings) as fleet:
        fleet.at += 7 * HOUR  # The tests' issues then begin in daylight.
        fleet.assert_next_is_whole()
        yield fleet


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Five seats, of which any three open a sum."""
    yield from mixed(tmp_path_factory.mktemp("plain"), collusion=2)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Seven seats."""
    yield from mixed(tmp_path_factory.mktemp("guarded"), collusion=2, guarded=True)


@pytest.fixture(autouse=True)
def no_suspicions(request):
    """Tests share a federation, and each begins with the seating of a first start."""
    for name in {"plain", "guarded"}.intersection(request.fixturenames):
        for state in request.getfixturevalue(name).coordinator.board.plants.values():
            state.suspicions = 0


def everyone(status, plants=(*WIND, *PV, "wind", "pv", "total")):
    return dict.fromkeys(plants, status)


def names_nobody(run):
    return not [p for p in (*WIND, *PV) for note in run.failed_checks if p in note]


def test_guarded_t_wrong_members_are_corrected_and_lose_their_turn(guarded):
    liars = guarded.committee()[1:3]
    run = guarded.issue(liars, WRONG_ANSWER, Kind.BASE, Kind.COUNT, Kind.MEASUREMENT)
    assert len(run.failed_checks) == 6
    assert all(note.endswith("disagreed, and were corrected.") for note in run.failed_checks)
    assert names_nobody(run)
    assert guarded.statuses() == {}
    truth = guarded.made_up.power["wind"].iloc[(guarded.at - START) // HOUR - 1]
    assert guarded.measured("wind") == pytest.approx(truth / sum(WIND.values()), abs=1e-9)
    assert guarded.issue(liars, WRONG_ANSWER, Kind.BASE).failed_checks == []
    assert len(guarded.answerers(Kind.BASE)) == 5

    # Absent members use up the same spare answers.
    liar = guarded.committee()[2]
    guarded.lies = {(plant, Kind.BASE): SILENT for plant in guarded.committee()[:2]}
    guarded.issue([liar], WRONG_ANSWER, Kind.BASE)
    assert guarded.statuses() == everyone("unreconciled")

    # More than t are still seen, here, but cannot be corrected.
    run = guarded.issue(guarded.committee()[:3], WRONG_ANSWER, Kind.BASE)
    assert guarded.statuses() == everyone("estimated")
    assert not guarded.is_remembered()
    guarded.assert_next_is_whole()


def test_plain_no_row_is_ok_after_a_correction_that_t_members_could_have_misled(plain):
    [liar, *_] = plain.committee()
    run = plain.issue([liar], WRONG_ANSWER, Kind.BASE)
    assert plain.statuses() == everyone("unreconciled")  # And it adds up, so it was corrected.
    assert names_nobody(run)
    assert not plain.is_remembered()
    assert liar not in plain.committee()

    # The same error at x = 1 and 4 looks like one wrong answer at x = 5.
    liars = plain.committee()[::3]
    plain.issue(liars, WRONG_ANSWER, Kind.BASE)
    assert plain.run.unreconciled == sorted(WIND | PV)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        plain.statuses()

    plain.issue(plain.committee()[:1], WRONG_ANSWER, Kind.MEASUREMENT)
    assert len(plain.run.failed_checks) == 2
    assert np.isnan(plain.measured("wind"))
    assert plain.statuses().keys() <= {"wind", "pv", "total"}

    # Deltas may be summed again, so the next committee does that.
    assert plain.issue(plain.committee()[:1], WRONG_ANSWER, Kind.DELTA).failed_checks
    assert plain.statuses() == {}
    plain.assert_next_is_whole()


@pytest.mark.parametrize("mode", ["plain", pytest.param("guarded", marks=pytest.mark.slow)])
def test_a_bad_contributor_costs_only_its_own_cell(request, mode):
    fleet = request.getfixturevalue(mode)
    for lie, words in ((BAD_SHARES, "disagreed, so it was not used"), (ABSURD, "cannot be true")):
        run = fleet.issue(["w4"], lie, Kind.BASE)
        [note] = run.failed_checks
        assert words in note
        assert "'wind'" in note
        assert names_nobody(run)
        assert fleet.statuses() == everyone("estimated", [*WIND, "wind"])
        for kind in (Kind.COUNT, Kind.MEASUREMENT):
            [note] = fleet.issue(["w4"], lie, kind).failed_checks
            assert words in note
            assert np.isnan(fleet.measured("wind"))
            assert np.isfinite(fleet.measured("pv"))
            assert not [note for note in fleet.run.notes if "Too few" in note]
        if mode == "plain":
            assert fleet.issue(["w0"], lie, Kind.DELTA, product="day-ahead").failed_checks
            assert fleet.statuses() == everyone("unreconciled", [*WIND, "wind"])
    fleet.assert_next_is_whole()


def test_notes_say_what_is_unchecked_and_name_a_member_that_contradicts_itself(plain):
    run = plain.issue(plain.committee()[:2], SILENT, Kind.BASE)
    unchecked = "A sum of intraday base forecasts is unchecked, as no member's answer was spare."
    assert unchecked in run.notes
    assert (run.failed_checks, plain.statuses()) == ([], {})

    [member, *_] = plain.committee()
    once = iter([WRONG_ANSWER, None])
    run = plain.issue([member], lambda body: body == "combine" and next(once), Kind.BASE)
    assert run.failed_checks == [f"{member} answered one request in two different ways."]
    assert plain.statuses() == {}
    assert member not in plain.committee()


def test_members_get_round_a_deputy_that_is_wrong(tmp_path, monkeypatch):
    monkeypatch.setattr(teams, "LARGE", 0)
    made_up = MadeUp(equal_plants(9), history=3)
    with running(tmp_path, made_up, collusion=1) as fleet:
        fleet.issue(product="day-ahead")
        before = fleet.committee()
        deputy = next(plant for plant, body, _ in fleet.asked if body == "add_up")
        run = fleet.issue([deputy], WRONG_ANSWER, Kind.BASE, product="day-ahead")
        [note] = run.failed_checks
        assert note.endswith("changed once deputies were left out.")
        assert (fleet.statuses(), fleet.committee()) == ({}, before)


@contextmanager
def with_a_var(folder, guarded, **intraday):
    settings = {"block": "21d", "horizons": 2, "lags": 1, "penalty": "lag-group"} | intraday
    made_up = MadeUp(equal_plants(5), history=22)
    with running(folder, made_up, guarded=guarded, intraday=settings, day_ahead=None) as fleet:
        yield fleet


def held(fleet):
    found = held_blocks(fleet.coordinator.store, "total").overlapping()
    for plant in fleet.federation.plant:
        with fleet.store(plant) as store:
            found += held_blocks(store, "total").overlapping()
    return found


def test_plain_a_wrong_block_goes_to_another_committee_and_a_wrong_signal_is_dropped(tmp_path):
    with with_a_var(tmp_path, guarded=False) as fleet:
        [note] = fleet.issue(fleet.committee()[2:], WRONG_ANSWER, Kind.MOMENTS).failed_checks[:1]
        assert "cannot be true" in note
        [block] = held(fleet)
        assert np.abs(block.products).max() < 0.2 * block.rows
        assert len(fleet.signals) == 5

        before = fleet.committee()
        [note] = fleet.issue(before[:1], WRONG_ANSWER, Kind.SIGNAL).failed_checks
        assert note == "p0, p1, p2 and 2 more found a signal wrong, and did not use it."
        assert (fleet.signals, fleet.statuses()) == ({}, {})
        assert set(fleet.committee()) != set(before)

        assert fleet.issue(["p1"], ABSURD, Kind.SIGNAL).failed_checks
        assert fleet.signals == {}

        run = fleet.issue(fleet.committee()[:1], SILENT, Kind.SIGNAL)
        assert (fleet.signals, run.failed_checks) == ({}, [])
        assert [note for note in run.notes if "no member's answer was spare to check" in note]
        fleet.assert_next_is_whole()
        assert len(fleet.signals) == 5

        # A coordinator cannot go back to passing on only t + 1 answers, as an older one did.
        fleet.coordinator.board.plants["p3"].abilities = frozenset()
        assert fleet.issue().notes == []
        run = fleet.issue(fleet.committee()[:1], SILENT, Kind.SIGNAL)
        assert "p3 refused a request, by the rule 'range'." in run.notes
        assert fleet.signals == {}


def test_guarded_a_signal_is_corrected_and_its_size_is_not_reported(tmp_path):
    with with_a_var(tmp_path, guarded=True) as fleet:
        fleet.issue()
        [liar, *_] = fleet.committee()
        [note] = fleet.issue([liar], WRONG_ANSWER, Kind.SIGNAL).failed_checks
        assert note.endswith("disagreed, and corrected them.")
        assert fleet.signals
        assert fleet.committee().count(liar) == 0
        assert fleet.alarmed() == set()
        served = set(fleet.signals)

        assert fleet.issue(["p1"], ABSURD, Kind.SIGNAL).failed_checks == []
        assert (fleet.signals, fleet.alarmed()) == ({}, served)


def test_a_block_with_absurd_series_is_never_held_and_is_given_up(tmp_path):
    with with_a_var(tmp_path, guarded=True, solve_at="coordinator") as fleet:
        alarms = []
        for _ in range(4):
            alarms.append(len(fleet.issue(["p3"], ABSURD, Kind.MOMENTS).failed_checks))
            assert fleet.statuses() == {}
            fleet.coordinator.refits._plan(fleet.at, fleet.at + 1)  # The next issue refits.
        assert (alarms, held(fleet)) == ([1, 1, 1, 0], [])


def test_a_member_that_leaves_a_signal_no_spare_answer_loses_its_seat(tmp_path):
    with with_a_var(tmp_path, guarded=False) as fleet:
        fleet.issue()
        [silent, *_] = fleet.committee()
        fleet.issue([silent], SILENT, Kind.SIGNAL)
        assert not fleet.signals
        assert silent not in fleet.committee()
