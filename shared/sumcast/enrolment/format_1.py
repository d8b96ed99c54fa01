"""A federation as a signed file of format 1 states it, so that the first release can join.

Such a node refuses keys and values that it does not know, but passes over a new part of the file
beside `federation`. So a newer default that only refines an old setting is written as that setting,
and the part `refined` tells newer nodes what was meant.
"""

from typing import Any

from sumcast.config.federation import Federation

_NEW_KEYS: dict[str, Any] = {
    "guarded": True,
    "day_ahead": {"max_rounds"},
    "intraday": {"max_rounds", "veil"},
    "plants": {"__all__": {"owner"}},
}
_NEAREST = {("method", "auto"): "wls", ("dither", None): 0.005}
"""For a plant, `auto` is the protocol of `wls`. Each plant's dither is its own affair."""


def in_format_1(federation: Federation) -> dict[str, Any]:
    """The parts `federation` and `refined` of the signed content."""
    table = federation.model_dump(mode="json", exclude=_NEW_KEYS)
    refined: dict[str, dict[str, Any]] = {}
    for product in ("day_ahead", "intraday"):
        for (key, meant), nearest in _NEAREST.items():
            if key in (table[product] or ()) and table[product][key] == meant:
                table[product][key] = nearest
                refined.setdefault(product, {})[key] = meant
    return {"federation": table} | ({"refined": refined} if refined else {})


def as_meant(content: dict[str, Any]) -> dict[str, Any]:
    """The table of the federation in signed content of any format."""
    table: dict[str, Any] = content["federation"]
    refined = content.get("refined", {})
    return table | {product: table[product] | meant for product, meant in refined.items()}
