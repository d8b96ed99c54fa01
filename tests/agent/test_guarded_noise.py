"""Guarded: the private noise in each kind of value, read with the keys of a whole committee.

Live agents draw from secrets of their own. These have a seed, so that the limits can be tight.
"""

import asyncio
from contextlib import closing

import numpy as np
import pytest

from sumcast.privacy import field
from sumcast.privacy.randomness import slow_noise
from sumcast.protocol.kinds import ANOMALY_LIMIT
from sumcast.protocol.topic import Topic
from sumcast.reconcile.weights import MIN_VARIANCE
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.egress.agent import Agent
from sumcast_agent.egress.disclosure.guarded import GuardedDisclosure
from sumcast_agent.records import shared_bases
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, START, Plants, ask, column

DAY = 24 * HOUR
SOLAR = {"p4": {"kind": "pv", "latitude": 50.0, "longitude": 0.0}}
DARK = [0, 1, 2, 3, 4, 5, 19, 20, 21, 22, 23]
"""Hours that are night there, in January and February."""


def guarded(folder, change=lambda made_up: None, plants=None, **settings):
    made_up = MadeUp(equal_plants(5), history=31, days=20)
    change(made_up)
    found = Plants(folder, plants, made_up, **{"guarded": True, "bought": False, **settings})
    found.nodes.configure_agents("127.0.0.1:1", backtest_seed=0)
    return found


def series(plants, first, last, offset=-1, fit=NOW):
    """What p4 gives p0, when the coefficients pick out one lag of its series."""
    signal = plants.topic(pb.KIND_SIGNAL, first, last)
    return plants.value("p4", signal, fit=fit, **column([1] * 5, offset))[0, :, 0]


def base(plants, first, last, product="intraday", kind=pb.KIND_BASE):
    """p4's shared layers by issue and row, and its forecast alone."""
    values = np.atleast_2d(plants.value("p4", plants.topic(kind, first, last, product=product)))
    rows = 6 if product == "intraday" else 24
    with closing(Store(plants.nodes.plants["p4"], read_only=True)) as store:
        kept = shared_bases(store, product).get(first, last)
    return values.reshape(len(values), -1, rows), kept and kept.alone.reshape(-1, rows)


def test_slow_noise_is_ar1_and_does_not_depend_on_the_span():
    noise = slow_noise(bytes(32), -50, 100_000, 0.9)
    correlations = [np.corrcoef(noise[:-lag], noise[lag:])[0, 1] for lag in (1, 5)]
    assert [noise.std(), *correlations] == pytest.approx([1, 0.9, 0.9**5], abs=0.03)
    np.testing.assert_allclose(slow_noise(bytes(32), 700, 703, 0.9), noise[750:753], atol=1e-12)
    assert abs(np.corrcoef(noise, slow_noise(b"b" * 32, -50, 100_000, 0.9))[0, 1]) < 0.05


@pytest.mark.parametrize("veil", [0.1, 0.2])
def test_a_chosen_coefficient_reads_only_the_veiled_series(tmp_path, veil):
    plants = guarded(tmp_path, intraday={"veil": veil})
    noise = series(plants, START + HOUR, NOW) - plants.truth("p4", START, NOW - HOUR) / 10
    assert noise.std() == pytest.approx(veil, rel=0.25)
    assert np.corrcoef(noise[:-1], noise[1:])[0, 1] == pytest.approx(0.65, abs=0.08)


def test_the_weather_series_has_a_veil_of_its_own(tmp_path):
    plants = guarded(tmp_path, bought=True)
    block = plants.topic(pb.KIND_MOMENTS, START, NOW - HOUR, series=[2] * 5)
    true = np.column_stack([plants.made_up.power["p4"], plants.made_up.forecast["p4"]]) / 10
    noise = plants.value("p4", block) - true[: 31 * 24]
    assert noise.std(axis=0) == pytest.approx([plants.federation.veil] * 2, rel=0.25)
    assert abs(np.corrcoef(noise.T)[0, 1]) < 0.4


def test_moments_and_signals_see_the_same_veiled_series(tmp_path):
    plants = guarded(tmp_path)
    signal = series(plants, START + HOUR, NOW, fit=NOW - 20 * DAY)
    moments = plants.value("p4", plants.topic(pb.KIND_MOMENTS, START, NOW - HOUR))[:, 0]
    np.testing.assert_allclose(moments, signal - signal.mean(), atol=1e-6)


def test_a_measurement_that_arrives_late_does_not_cancel_its_veil(tmp_path):
    def late(made_up):
        made_up.power.iloc[31 * 24 - 1 :, 4] = np.nan

    plants = guarded(tmp_path, late)
    early = series(plants, NOW, NOW)
    plants.made_up.power.iloc[31 * 24 - 1, 4] = 9.0
    plants.rewrite()
    np.testing.assert_allclose(series(plants, NOW + HOUR, NOW + HOUR, offset=-2), early, atol=1e-12)


def test_a_series_is_not_veiled_anew_after_retention(tmp_path):
    plants = guarded(tmp_path)
    series(plants, START + HOUR, NOW)
    with closing(Store(plants.nodes.plants["p4"])) as store:
        store.prune(-1)
    block = plants.topic(pb.KIND_MOMENTS, START, NOW - HOUR)
    assert plants.share("p4", block).refusal.rule == "once-only"


def test_retention_of_the_veil_does_not_stop_a_forecast_that_has_older_signals(tmp_path):
    plants = guarded(tmp_path)
    series(plants, START + HOUR, START + HOUR)
    with closing(Store(plants.nodes.plants["p4"])) as store:
        store.prune(-1)
    teach(plants)
    issue = plants.topic(pb.KIND_BASE, NOW + 15 * DAY, product="intraday")
    assert plants.share("p4", issue).HasField("shares")


def test_a_veil_is_cut_off_at_rounded_bounds(tmp_path):
    """The exact bounds are zero and full output less the fit's mean, and would show that mean."""
    veiled = series(guarded(tmp_path, intraday={"veil": 0.5}), START + HOUR, NOW)
    ends = np.array([veiled.min(), veiled.max()])
    np.testing.assert_allclose(ends, 0.05 * np.round(ends / 0.05), atol=1e-9)
    assert ends[1] - ends[0] == pytest.approx(1)


def test_a_veiled_series_stays_in_range(tmp_path):
    """Beyond it, a sum could be refused by its value, which would be a comparison."""

    def always_wrong(made_up):
        made_up.power["p4"] = np.random.default_rng(0).uniform(0, 10, len(made_up.power))
        made_up.forecast["p4"] = 10.0 * (made_up.power["p4"] < 5)

    plants = guarded(tmp_path, always_wrong, bought=True, intraday={"veil": 0.5})
    block = plants.topic(pb.KIND_MOMENTS, START, NOW - HOUR, product="day-ahead", series=[2] * 5)
    errors = plants.value("p4", block)[:, 0]
    assert np.ptp(errors) == pytest.approx(2 * ANOMALY_LIMIT)


def test_a_solar_series_has_a_veil_by_day_only(tmp_path):
    def silent(made_up):
        made_up.power["p4"] = np.nan

    veiled = series(guarded(tmp_path, silent, SOLAR), START + HOUR, NOW).reshape(-1, 24)
    assert not veiled[:, DARK].any()
    assert veiled[:, 12].std() > 0.05


def test_a_solar_gap_has_noise_by_day_only(tmp_path):
    def silent(made_up):
        made_up.power["p4"] = np.nan

    plants = guarded(tmp_path, silent, SOLAR)
    asked = plants.topic(pb.KIND_MEASUREMENT, START, NOW - HOUR)
    values = plants.value("p4", asked).reshape(-1, 24)
    assert not values[:, DARK].any()
    assert values[:, 12].std() > 0.5


def test_a_gap_has_a_tenth_of_capacity_as_noise_however_good_the_estimates(tmp_path):
    def foreseen_exactly(made_up):
        made_up.forecast["p4"] = made_up.power["p4"]
        made_up.power.iloc[31 * 24 :, 4] = np.nan

    plants = guarded(tmp_path, foreseen_exactly, bought=True)
    values = plants.value("p4", plants.topic(pb.KIND_MEASUREMENT, NOW, NOW + 19 * DAY - HOUR))
    noise = values - plants.made_up.forecast["p4"].to_numpy()[31 * 24 : 50 * 24]
    assert noise.std() == pytest.approx(1.0, rel=0.2)


def test_a_gap_carries_noise_whatever_mask_is_asked_for(tmp_path):
    def silent(made_up):
        made_up.power.iloc[: 30 * 24, 4] = np.nan

    plants = guarded(tmp_path, silent, bought=True)
    asked = plants.topic(pb.KIND_MEASUREMENT, START, NOW - HOUR)
    values = plants.value("p4", asked, wanted=pack(np.zeros(31 * 24)))
    np.testing.assert_allclose(values[-24:], plants.truth("p4", NOW - DAY, NOW - HOUR), atol=1e-9)
    # With one day of errors, the plant takes its estimates to miss by 30% of capacity.
    noise = values[:-24] - plants.made_up.forecast["p4"].to_numpy()[: 30 * 24]
    assert noise.std() == pytest.approx(3.0, rel=0.25)
    # It cannot be filtered out, whether the plant is in every sum or in every other one.
    assert np.corrcoef(noise[:-1], noise[1:])[0, 1] == pytest.approx(0.45, abs=0.15)


def test_a_forecast_that_lacks_the_last_measurements_carries_gap_noise(tmp_path):
    def stops(made_up):
        made_up.power.iloc[31 * 24 :, 4] = np.nan

    layers, alone = base(guarded(tmp_path, stops), NOW + DAY, NOW + 19 * DAY)
    noise = (layers[0] - alone)[:, 0]
    assert noise.std() == pytest.approx(1.0, rel=0.3)
    assert np.corrcoef(noise[:-1], noise[1:])[0, 1] == pytest.approx(0.45, abs=0.15)


def test_a_fit_on_a_few_measurements_does_not_repeat_them(tmp_path):
    def shared(folder, first_measurement):
        def change(made_up):
            made_up.power.iloc[0, 4] = first_measurement

        plants = guarded(folder, change)
        before_any = plants.topic(pb.KIND_BASE, START - 9 * DAY, START - DAY, product="intraday")
        return plants.value("p4", before_any, fit=START + HOUR)

    np.testing.assert_allclose(shared(tmp_path / "a", 1.0), shared(tmp_path / "b", 9.0), atol=1e-9)


def test_the_rows_of_a_day_ahead_forecast_do_not_average_to_the_last_measurement(tmp_path):
    plants = guarded(tmp_path, mid_range, {"p4": {"model": "persistence"}})
    layers, alone = base(plants, NOW, NOW + 19 * DAY, "day-ahead")
    assert (layers[0] - alone).mean(axis=1).std() == pytest.approx(1.0, rel=0.4)


def test_a_room_stays_within_what_can_be_encoded(tmp_path):
    def dominant_and_erratic(made_up):
        made_up.capacities["p4"] = 1000.0
        made_up.power["p4"] = 1000.0 * np.random.default_rng(0).random(len(made_up.power))
        made_up.forecast["p4"] = 1000.0 - made_up.power["p4"]

    unbounded = {"bounds": "none", "gate": "0h"}
    plants = guarded(tmp_path, dominant_and_erratic, bought=True, day_ahead=unbounded)
    layers, _ = base(plants, NOW, NOW + 19 * DAY, "day-ahead")
    assert 900 < layers[2:].max() <= 1000


def test_dither_and_rooms_follow_the_error_and_the_variance_has_noise(tmp_path):
    plants = guarded(tmp_path, intraday={"dither": 0.0})
    (forecast, variance, down, up), alone = base(plants, NOW, NOW + 19 * DAY)
    error = np.sqrt(variance.mean(axis=0))
    inside = ((alone > 1) & (alone < 9)).all(axis=1)
    shares = (forecast - alone)[inside].std(axis=0) / error
    assert ((shares > 0.04) & (shares < 0.13)).all(), shares
    assert (variance / error**2).std() == pytest.approx(0.4 / np.sqrt(12), rel=0.1)
    for room, free in ((down, forecast), (up, 10 - forecast)):
        offered = (room / np.minimum(free, 3 / np.sqrt(5) * error))[free > 0.1]
        assert np.percentile(offered, [0, 50, 100]) == pytest.approx([0.5, 0.75, 1], abs=0.03)

    plants = guarded(tmp_path / "again", intraday={"dither": 0.0})
    (rehearsal,), _ = base(plants, NOW, NOW + 19 * DAY, kind=pb.KIND_REHEARSAL)
    assert ((rehearsal - alone)[inside].std(axis=0) > 2 * shares * error).all()


def test_a_fixed_dither_is_the_least_that_a_forecast_gets(tmp_path):
    plants = guarded(tmp_path, mid_range, intraday={"dither": 0.1})
    layers, alone = base(plants, NOW, NOW + 19 * DAY)
    assert (layers[0] - alone).std() == pytest.approx(1.0, rel=0.15)


def test_a_forecast_echoes_the_veil_on_the_last_measurement(tmp_path):
    def never_stuck(made_up):
        made_up.power["p4"] = np.random.default_rng(0).uniform(4, 6, len(made_up.power))

    plants = guarded(tmp_path, never_stuck)
    last = NOW + 19 * DAY
    veil = series(plants, NOW, last) - plants.truth("p4", NOW - HOUR, last - HOUR) / 10
    layers, alone = base(plants, NOW, last)
    # The echo is 7% of the error, beside a dither of 5%.
    expected = 0.07 / np.hypot(0.07, 0.05)
    assert np.corrcoef(veil, (layers[0] - alone)[:, 0])[0, 1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("bought", [True, False])
def test_a_day_ahead_forecast_has_dither_only_if_it_follows_the_output(tmp_path, bought):
    layers, alone = base(guarded(tmp_path, bought=bought), NOW, NOW + 5 * DAY, "day-ahead")
    assert (np.abs(layers[0] - alone).max() > 0.01) == (not bought)


def test_an_immutable_plant_offers_no_room_and_no_variance(tmp_path):
    plants = guarded(tmp_path, plants={"p4": {"immutable": True}})
    layers, _ = base(plants, NOW, NOW, "day-ahead")
    assert not layers[2:].any()
    np.testing.assert_allclose(layers[1], MIN_VARIANCE * 10**2, rtol=1e-3)


def deliver(plants, first, signals, fit=NOW):
    """Make p4's signals anything, as colluders can. Shares that are all equal are that value."""
    message = plants.topic(pb.KIND_SIGNAL, first, first + (len(signals) - 1) * HOUR)
    topic = Topic(message, plants.federation)
    content = field.to_bytes(topic.encode(np.reshape(signals, (-1, 1)), "p4"))
    sealed = {
        m: plants.sealer(m).seal("p4", topic.answer_context(), content) for m in message.committee
    }
    assert plants.ask("p4", deliver=pb.Deliver(topic=message, fit=fit, sealed=sealed)).HasField(
        "done"
    )


def teach(plants, fit=NOW):
    """Send signals that are a tenth of the plant's next change, so that it leans on them hard."""
    change = np.diff(plants.truth("p4", START, NOW - HOUR)) / 10
    deliver(plants, START + HOUR, change / 10, fit)


def pull(plants, at):
    """How far p4's first row is from its forecast alone, in units of its error."""
    (forecast, variance, *_), alone = base(plants, at, at)
    return (forecast - alone)[0, 0] / np.sqrt(variance[0, 0])


def mid_range(made_up):
    made_up.power["p4"] = 3 + 0.4 * made_up.power["p4"]


def test_a_chosen_signal_moves_a_forecast_by_its_error_at_most(tmp_path):
    plants = guarded(tmp_path, mid_range)
    teach(plants)
    deliver(plants, NOW, [-60.0])
    assert pull(plants, NOW) == pytest.approx(-1, abs=0.4)


def test_a_signal_can_be_neither_replaced_nor_hidden(tmp_path):
    plants = guarded(tmp_path, mid_range)
    teach(plants, fit=NOW + HOUR)
    deliver(plants, NOW, [-1.0])
    deliver(plants, NOW, [1.0])
    assert pull(plants, NOW) == pytest.approx(-1, abs=0.4)


def test_signals_for_new_issues_are_kept_beside_one_that_is_not(tmp_path):
    plants = guarded(tmp_path, mid_range)
    teach(plants)
    deliver(plants, NOW - HOUR, [0.0, -1.0])
    assert pull(plants, NOW) == pytest.approx(-1, abs=0.4)


def test_one_huge_signal_does_not_outweigh_all_the_others(tmp_path):
    plants = guarded(tmp_path, mid_range)
    change = np.diff(plants.truth("p4", START, NOW - HOUR)) / 10
    signals = 5 * change
    signals[-30] = 60.0
    deliver(plants, START + HOUR, signals)
    deliver(plants, NOW, [-1.0])
    assert pull(plants, NOW) == pytest.approx(-1, abs=0.4)


def test_an_issue_that_goes_back_in_time_takes_no_signal(tmp_path):
    plants = guarded(tmp_path, mid_range)
    teach(plants)
    deliver(plants, NOW, [-1.0])
    base(plants, NOW + HOUR, NOW + HOUR)
    assert abs(pull(plants, NOW)) < 0.4


def test_a_rehearsal_takes_no_signal(tmp_path):
    taught, untaught = (guarded(tmp_path / name, mid_range) for name in "ab")
    teach(taught)
    deliver(taught, NOW, [-1.0])
    rehearsals = [base(each, NOW, NOW, kind=pb.KIND_REHEARSAL)[0] for each in (taught, untaught)]
    np.testing.assert_allclose(*rehearsals, atol=1e-9)


def test_the_pull_of_a_signal_follows_the_veiled_series_and_not_the_true_one(tmp_path):
    """So two plants that differ only in their noise are moved differently by the same signals."""

    def moved(seed):
        pair = [guarded(tmp_path / f"{seed}{name}", mid_range) for name in "ab"]
        for plants in pair:
            plants.nodes.configure_agents("127.0.0.1:1", backtest_seed=seed)
        teach(pair[0])
        deliver(pair[0], NOW, [-0.05])
        taught, untaught = (base(plants, NOW, NOW)[0][0] for plants in pair)
        return taught - untaught

    assert np.abs(moved(0) - moved(1)).max() > 0.01


def test_an_issue_takes_no_signal_while_a_later_one_is_under_way(tmp_path, monkeypatch):
    plants = guarded(tmp_path, mid_range)
    teach(plants)
    deliver(plants, NOW, [-1.0])
    pulled = []

    async def main():
        waiting, release = asyncio.Event(), asyncio.Event()

        async def slow_pull(_, draft):
            pulled.append(draft.batch.first)
            if draft.batch.first > NOW:
                waiting.set()
                await release.wait()
            return np.zeros(len(draft.batch))

        monkeypatch.setattr(GuardedDisclosure, "veiled_pull", slow_pull)
        with closing(Agent(plants.nodes.plants["p4"])) as agent:
            later, earlier = (
                pb.Share(topic=plants.topic(first=at, product="intraday"), fit=NOW)
                for at in (NOW + HOUR, NOW)
            )
            under_way = asyncio.create_task(ask(agent, share=later))
            await waiting.wait()
            assert (await ask(agent, share=earlier)).HasField("shares")
            release.set()
            assert (await under_way).HasField("shares")

    asyncio.run(main())
    assert pulled == [NOW + HOUR]


def test_a_plant_with_no_gap_waits_for_the_fit_as_one_with_a_gap_does(tmp_path, caplog):
    plants = guarded(tmp_path)
    with caplog.at_level("INFO"):
        plants.collect(plants.topic(pb.KIND_MEASUREMENT, NOW - HOUR), ["p4"])
    assert "fitted" in caplog.messages


def test_the_first_of_two_days_has_repeat_dither_too(tmp_path):
    plants = guarded(tmp_path, bought=True, day_ahead={"gate": "0h", "days": 2})
    shared = plants.value("p4", plants.topic(pb.KIND_BASE, NOW, product="day-ahead"))[0]
    bought = plants.made_up.forecast["p4"].to_numpy()[31 * 24 :][:48]
    first_day, second_day = (shared - bought).reshape(2, 24).std(axis=1)
    assert first_day == pytest.approx(second_day, rel=0.5)


def test_a_model_that_repeats_the_output_gives_no_second_veiled_copy_of_it(tmp_path):
    plants = guarded(tmp_path, plants={"p4": {"model": "persistence"}}, bought=True)
    for_a_while = plants.made_up.times[: 31 * 24]
    plants.made_up.forecast.loc[for_a_while, "p4"] = np.nan
    plants.rewrite()
    block = plants.topic(pb.KIND_MOMENTS, START, NOW - HOUR, series=[2] * 5)
    weather = plants.value("p4", block)[:, 1]
    repeated = plants.truth("p4", START, NOW - HOUR)[:-7]
    assert abs(np.corrcoef(weather[7:], repeated)[0, 1]) < 0.2


def test_a_gap_does_not_veil_the_reading_before_it_again(tmp_path):
    def every_sixth(made_up):
        made_up.power.loc[made_up.times.hour % 6 > 0, "p4"] = np.nan

    plants = guarded(tmp_path, every_sixth)
    veiled = series(plants, START + HOUR, NOW).reshape(-1, 6)
    readings = plants.truth("p4", START, NOW - HOUR)[::6]
    assert np.corrcoef(veiled[:, 0], readings)[0, 1] > 0.8
    assert abs(np.corrcoef(veiled[:, 1:].mean(axis=1), readings)[0, 1]) < 0.25
