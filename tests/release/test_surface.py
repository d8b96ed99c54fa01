"""A release's public names, signatures, commands, flags, settings and wire fields all remain."""

import re
from functools import cache

import pytest

from tests.release.promises import broken_promises
from tests.release.versions import NEW, RELEASES

LANDMARKS = {
    "python": ("sumcast.scores.nrmse", "actual"),
    "commands": ("sumcast coordinator issue", "--at"),
    "settings": ("agent.toml policy", "min_plants"),
    "wire": ("sumcast.v1.Topic", "committee"),
}
"""Something that the probe must find in each area, or it compares nothing with nothing."""
REFINED_DEFAULTS = (
    "method had default 'wls', and now has 'auto'",
    "dither had default 0.005, and now has None",
)
"""These make better forecasts. A file that names the old value keeps its meaning."""
NOW_LISTS = (
    "gate had default 43200, and now has [43200]",
    "forecast had default None, and now has []",
)
"""The same defaults, of keys that now take one value or several."""
ALLOWED = {RELEASES["0.1.0"]: REFINED_DEFAULTS + NOW_LISTS}
"""Those changes came with 0.2.0, so only the first release is excused them."""


@cache
def surface(version, *modules):
    return version.probe("surface", *modules)


def surfaces(release):
    page = release.page("docs/python-api.md")
    modules = re.findall(r"(?m)^\| `(sumcast[\w.]*)` \|", page)
    return surface(NEW, *modules), surface(release, *modules)


@pytest.mark.parametrize("area", LANDMARKS)
def test_nothing_public_is_gone_or_changed(release, area):
    found, released = surfaces(release)
    thing, part = LANDMARKS[area]
    assert part in released[area][thing]
    broken = broken_promises(found[area], released[area])
    assert [each for each in broken if not each.endswith(ALLOWED.get(release.commit, ()))] == []


RELEASED = {"f": {"a": {"required": True, "place": 0}, "b": {"default": 1, "choices": [1, 2]}}}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({"c": {"default": 0}}, []),
        ({"a": {"default": 0, "place": 0}}, []),
        ({"b": {"default": 1, "choices": [1, 2, 3]}}, []),
        ({"c": {"required": True}}, ["f: c is now required"]),
        ({"a": None}, ["f: a is gone"]),
        ({"a": {"required": True, "place": 1}}, ["f: a had place 0, and now has 1"]),
        ({"b": {"default": 2, "choices": [1, 2]}}, ["f: b had default 1, and now has 2"]),
        ({"b": {"default": 1, "choices": [1]}}, ["f: b had choices [1, 2], and now has [1]"]),
    ],
)
def test_additions_are_allowed_and_nothing_else_is(change, verdict):
    parts = {part: traits for part, traits in (RELEASED["f"] | change).items() if traits}
    assert broken_promises({"f": parts, "g": {}}, RELEASED) == verdict
