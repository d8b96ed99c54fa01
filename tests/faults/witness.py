"""The privacy rules, checked on what `traps` saw agents make and not on what they stored."""

import json
from collections import defaultdict
from itertools import combinations, product

from sumcast.core.grid import HOUR
from tests.faults import traps


def witnessed(folder):
    """The shares, confirmations and answers that an agent has made."""
    return [json.loads(line) for line in (folder / traps.WITNESS).read_text().split("\n")[:-1]]


def assert_opened_once(entries):
    """No time of a once-only kind went to two committees, or was agreed over two sets."""
    committees, sets = defaultdict(set), defaultdict(set)
    for entry in entries:
        if entry["kind"] == "delta":
            continue
        key, span = (entry["kind"], entry["product"]), tuple(entry["span"])
        if entry["kind"] != "moments":  # Unguarded, a block may go to a new committee.
            committees[key].add((span, tuple(entry["committee"])))
        if entry["opens"] or entry["confirms"]:
            sets[key].add((span, tuple(entry["senders"])))
    assert "base" in {kind for kind, _ in sets}
    for key, uses in (*committees.items(), *sets.items()):
        for one, other in combinations(sorted(uses), 2):
            assert one[0][1] < other[0][0], (key, one, other)


def assert_guarded(entries, t, owners):
    """The further rules of a guarded federation of one cell."""
    assert "delta" not in {entry["kind"] for entry in entries}
    sums = defaultdict(list)
    for entry in entries:
        sums[entry["kind"], entry["product"], *entry["span"]].append(entry)
    for key, about in sums.items():
        _assert_agreed(key, about, t, owners)
    measurements = [key for key in sums if key[0] == "measurement"]
    forecasts = [key for key in sums if key[:2] == ("base", "intraday")]
    tied = [
        (one, other)
        for one, other in product(measurements, forecasts)
        if one[2] + HOUR <= other[3] and other[2] <= one[3] + HOUR
    ]
    assert tied
    for one, other in tied:
        both = sums[one] + sums[other]
        assert len(_committees(both)) == 1, (one, other)
        assert len(_sets(both)) <= 1, (one, other)


def _assert_agreed(key, entries, t, owners):
    """One committee of full size and one set, which enough members confirmed before any answer."""
    kind = key[0]
    seats = 2 * t + 1 if kind == "moments" else 3 * t + 1
    assert [len(committee) for committee in _committees(entries)] == [seats], key
    assert len(_sets(entries)) <= 1, key
    confirmed = {entry["plant"] for entry in entries if entry["confirms"]}
    for answer in (entry for entry in entries if entry["opens"]):
        assert 2 * len(confirmed | {answer["plant"]}) > seats + t, key
        assert kind in ("moments", "signal") or 3 * len(answer["senders"]) >= 2 * owners, key


def _committees(entries):
    return {tuple(entry["committee"]) for entry in entries}


def _sets(entries):
    return {tuple(entry["senders"]) for entry in entries if entry["opens"] or entry["confirms"]}
