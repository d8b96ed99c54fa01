"""A guarded federation's forecasts, with an honest coordinator."""

from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from sumcast.config.federation import Federation
from sumcast.enrolment.roster import Roster
from sumcast.protocol.kinds import Kind
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability
from sumcast_agent.records import shared_bases
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.relay import senders
from sumcast_coordinator.transport.switchboard import Deadline, Switchboard
from sumcast_harness.simulation import engines, simulate
from sumcast_harness.synthetic import write_federation
from tests.protocol.test_intraday import assert_valid, rmse
from tests.protocol.test_optimum import CAPACITIES, CROSSED, history_errors
from tests.protocol.test_statuses import statuses
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.wiretap import Wiretap


def errors(made_up, backtest):
    """Each node's RMSE in % of its capacity."""
    table = wide(backtest).droplevel("issued")
    members = {node: made_up.members.get(node, [node]) for node in table}
    capacity = pd.Series({n: sum(map(made_up.capacities.get, each)) for n, each in members.items()})
    return 100 * np.sqrt(((table - made_up.power.loc[table.index]) ** 2).mean()) / capacity


@pytest.mark.parametrize(
    ("method", "engine"), [("wls", "process"), ("ols", "inline"), ("structural", "inline")]
)
def test_rows_add_up_within_bounds_over_crossed_groups_from_3_kw_to_1_gw(tmp_path, method, engine):
    made_up = MadeUp(CAPACITIES, CROSSED)
    made_up.forecast.loc[made_up.times[-100:-90], "p02"] = -1.5
    settings = {"guarded": True, "day_ahead": {"gate": "0h", "method": method}, "intraday": {}}
    backtest = made_up.run(tmp_path, engine, 2, **settings)
    assert_adds_up(backtest)
    assert set(backtest.forecasts.status) <= {"ok", "fallback"}
    assert all(run.converged for run in backtest.runs)
    for product in ("day-ahead", "intraday"):
        shares = wide(backtest, product=product)[list(CAPACITIES)] / pd.Series(CAPACITIES)
        assert (shares.min().min(), shares.max().max()) == (0, pytest.approx(1, abs=0.05))
        assert shares.max().max() <= 1
        best = wide(backtest, "best_mw", product)[list(CAPACITIES)] / pd.Series(CAPACITIES)
        assert ((best >= 0) & (best <= 1)).all(axis=None)
    moved = (wide(backtest) - wide(backtest, "base_mw"))[list(CAPACITIES)]
    assert (moved.abs().max() > 0).all()
    assert "delta shares" not in set(backtest.ledger.kind)


def test_the_cells_move_as_an_independent_solver_moves_them(tmp_path):
    halves = {"a": ["p0", "p1", "p2"], "b": ["p3", "p4", "p5"]}
    made_up = MadeUp(equal_plants(6), halves)
    made_up.forecast["total"] += 4.0  # Enough to use up the room of a cell now and then.
    backtest = made_up.run(tmp_path, guarded=True)

    def by_cell(name):
        def of(plant):
            with closing(Store(tmp_path / "out/nodes" / plant, read_only=True)) as store:
                return getattr(shared_bases(store, "day-ahead").newest()[0], name)

        return np.column_stack([sum(map(of, cell)) for cell in halves.values()])

    base, spread, down, up = (
        by_cell("standing"),
        np.sqrt(by_cell("variance")),
        by_cell("down"),
        by_cell("up"),
    )
    groups = ["total", "a", "b"]
    member = np.array([[1, 1], [1, 0], [0, 1]])
    group_spread = np.sqrt((history_errors(made_up)[groups] ** 2).mean().to_numpy())
    gaps = wide(backtest, "base_mw")[groups].to_numpy() - base @ member.T
    best = []
    for row, gap in enumerate(gaps):
        design = np.vstack([np.diag(1 / spread[row]), member / group_spread[:, None]])
        bounds = (-down[row], up[row] + 1e-13)
        best.append(lsq_linear(design, np.r_[0, 0, gap / group_spread], bounds, "bvls", 1e-15).x)
    assert 0 < (np.isclose(best, up) | np.isclose(best, -down)).mean() < 1
    np.testing.assert_allclose(wide(backtest)[["a", "b"]], base + best, atol=1e-5)


@pytest.mark.parametrize("sizes", [[10.0] * 6, [0.003, 0.01, 2.0, 15.0, 60.0, 100.0]])
def test_one_shot_is_as_accurate_as_the_exact_optimum(tmp_path, sizes):
    made_up = MadeUp({f"p{k}": size for k, size in enumerate(sizes)}, days=25)
    exact = errors(made_up, made_up.run(tmp_path / "exact"))
    one_shot = errors(made_up, made_up.run(tmp_path / "guarded", guarded=True))
    assert abs((one_shot - exact).drop("total").mean()) < 0.05
    assert abs((one_shot - exact)["total"]) < 0.05


def test_neighbours_still_help_through_the_veil(tmp_path):
    made_up = MadeUp(equal_plants(7), history=63, days=10)
    settings = {"day_ahead": None, "intraday": {"block": "21d"}, "bought": False}
    backtest = made_up.run(tmp_path, guarded=True, **settings)
    assert rmse(made_up, backtest, "forecast_mw") < 0.98 * rmse(made_up, backtest, "base_mw")
    assert rmse(made_up, backtest, "best_mw") < rmse(made_up, backtest, "forecast_mw")
    assert not backtest.all_notes
    assert_valid(backtest)


def test_pv_stays_dark_at_night(tmp_path):
    path = write_federation(tmp_path, wind=0, pv=4, history_days=25, days=2)
    path.write_text("guarded = true\n" + path.read_text())
    backtest = simulate(path, tmp_path / "out", "inline")
    hour = backtest.forecasts.time // 3600 % 24
    night = backtest.forecasts[(hour < 4) | (hour > 20)]
    assert not night.drop(columns="best_mw").filter(like="_mw").to_numpy().any()
    assert (night["best_mw"][night["node"].isin(backtest.federation.plant)] == 0).all()
    assert_adds_up(backtest)


def test_a_sum_survives_t_silent_members(tmp_path):
    def silent(plant, request):
        topic = request.combine.topic if request.HasField("combine") else request.confirm.topic
        return plant in topic.committee[:2]

    made_up = MadeUp(equal_plants(7))
    backtest = made_up.run(
        tmp_path / "a", partial(engines.inline, tap=Wiretap(silent).tap), guarded=True
    )
    assert wide(backtest).equals(wide(made_up.run(tmp_path / "b", guarded=True)))


@pytest.mark.parametrize(("absent", "estimated"), [(["p0", "p1"], 2), (["p0", "p1", "p2"], 8)])
def test_a_cell_is_summed_while_two_thirds_of_it_take_part(tmp_path, absent, estimated):
    wiretap = Wiretap(lambda plant, request: plant in absent and request.HasField("share"))
    engine = partial(engines.inline, tap=wiretap.tap)
    backtest = MadeUp(equal_plants(7)).run(tmp_path, engine, guarded=True, collusion=1)
    assert list(statuses(backtest).values()).count("estimated") == estimated
    assert_adds_up(backtest)


@pytest.mark.parametrize("guarded", [False, True])
def test_a_latecomer_is_left_out_of_the_rehearsal_of_the_history_that_it_missed(tmp_path, guarded):
    made_up = MadeUp(equal_plants(5), history=40, days=1)
    start = made_up.times[40 * 24 - 1].timestamp()

    def late(plant, request):
        topic = request.share.topic
        return plant == "p4" and topic.kind == pb.KIND_COUNT and topic.first < start

    engine = partial(engines.inline, tap=Wiretap(late).tap)
    settings = {"bought": False, "day_ahead": None, "intraday": {"signals": "none"}}
    made_up.run(tmp_path, engine, guarded=guarded, **settings)
    with closing(Store(tmp_path / "out/nodes/coordinator", read_only=True)) as store:
        (rehearsal,) = store.overlapping("sums/rehearsal/intraday/")
    assert rehearsal.note["cells"] == [["p0", "p1", "p2", "p3"]]
    assert rehearsal.arrays["sum"].any()


@pytest.mark.parametrize(
    ("absent", "estimated"),
    [({"s0", "s1"}, {"s0", "s1"}), ({"w0", "s0"}, {"s0", "w0", "w1", "w2", "w3"})],
    ids=["two roofs", "a farm that the others need"],
)
def test_a_mixed_cell_issues_while_a_few_plants_are_absent(tmp_path, absent, estimated):
    roofs = {f"s{k}": 0.5 + 0.1 * k for k in range(8)}
    made_up = MadeUp(roofs | {f"w{k}": 10.0 + 3 * k for k in range(4)}, history=8, days=1)
    wiretap = Wiretap(lambda plant, request: plant in absent and request.HasField("share"))
    engine = partial(engines.inline, tap=wiretap.tap)
    kinds = {name: {"kind": "pv"} for name in roofs}
    backtest = made_up.run(tmp_path, engine, guarded=True, plants=kinds)
    assert {node for node, status in statuses(backtest).items() if status != "ok"} == estimated
    assert_adds_up(backtest)
    assert any("to hide w1, w2, w3" in note for note in backtest.runs[0].notes) == ("w0" in absent)
    # The farms' output cannot be scaled up from the roofs', so it is a gap.
    with closing(Store(tmp_path / "out/nodes/coordinator", read_only=True)) as store:
        total = History(store, backtest.federation).cell(
            backtest.federation.hierarchy.cells[0], 0, 10**6
        )
    assert np.isfinite(total.values).any() == ("w0" not in absent)


@pytest.mark.parametrize(
    ("older", "away", "opened"), [(0, 1, True), (2, 0, True), (3, 0, False)], ids=str
)
def test_one_kind_is_summed_alone_while_enough_members_take_that(older, away, opened):
    """Four roofs are under two thirds of seven owners, which members of 0.2.0 refuse."""
    kinds = dict.fromkeys(["s0", "s1", "s2", "s3"], "pv") | dict.fromkeys(
        ["w0", "w1", "w2"], "wind"
    )
    listed = [{"id": name, "kind": kind, "capacity_mw": 5.0} for name, kind in kinds.items()]
    federation = Federation(guarded=True, day_ahead={}, plants=listed)
    board = Switchboard()
    for place, name in enumerate(list(kinds)[: len(kinds) - away]):
        board.plants[name].session = object()
        board.plants[name].abilities = frozenset(Ability if place >= older else ())
    roster = Roster(federation, 1, "", {}, "", b"", b"")
    client = SumClient(roster, board, Deadline())
    topic = client.topic(Kind.COUNT, 0, 0, list(kinds))
    shares = {name: pb.Shares(sealed=[b""] * 7) for name in kinds}
    summed = senders(client.relay_by_cell(topic, shares, ()))
    assert sorted(summed) == (list(kinds)[:4] if opened else [])
