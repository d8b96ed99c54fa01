"""A federation as a signed file of format 1 states it, so that the first release can join.

Such a node refuses keys and values that it does not know, but passes over a new part of the file
beside `federation`. So a newer default that only refines an old setting is written as that setting,
and the part `refined` tells newer nodes what was meant. That part also has the new keys that an
older node can do without.
"""

from typing import Any

from sumcast.config.federation import Federation

_NEW_KEYS: dict[str, Any] = {
    "guarded": True,
    "day_ahead": {"max_rounds", "days"},
    "intraday": {"max_rounds", "veil"},
    "plants": {"__all__": {"owner"}},
}
_OPTIONAL_KEYS = {
    "day_ahead": ("scenarios", "latest_errors", "signals", "within", "block", "forgetting"),
    "intraday": ("scenarios",),
}
_NEAREST = {("method", "auto"): "wls", ("dither", None): 0.005}
"""For a plant, `auto` is the protocol of `wls`. Each plant's dither is its own affair."""


def in_format_1(federation: Federation) -> dict[str, Any]:
    """The parts `federation` and `refined` of the signed content."""
    table = federation.model_dump(mode="json", exclude=_NEW_KEYS)
    refined: dict[str, dict[str, Any]] = {}
    for product, optional in _OPTIONAL_KEYS.items():
        if not table[product]:
            continue
        refined[product] = {key: table[product].pop(key) for key in optional}
        for (key, meant), nearest in _NEAREST.items():
            if key in table[product] and table[product][key] == meant:
                table[product][key] = nearest
                refined[product][key] = meant
    return {"federation": table, "refined": refined}


def as_meant(content: dict[str, Any]) -> dict[str, Any]:
    """The table of the federation in signed content of any format."""
    table: dict[str, Any] = content["federation"]
    refined = content.get("refined", {})
    table = table | {product: table[product] | meant for product, meant in refined.items()}
    if table["day_ahead"]:
        # Those who joined under a file that does not name this signal never agreed to it.
        table["day_ahead"] = {"signals": "none"} | table["day_ahead"]
    return table
