"""The ways in which an exchange can fail."""

from typing import Literal, get_args

Rule = Literal[
    "products",
    "collusion",
    "guarded",
    "dither",
    "veil",
    "per_horizon_signals",
    "day_ahead_signal",
    "min_plants",
    "once-only",
    "terms",
    "unconfirmed",
    "rounds",
    "fit",
    "blocks",
    "signal",
    "clock",
    "expired",
    "revoked",
    "range",
    "seal",
    "malformed",
    "unknown-run",
    "internal",
]
RULES: tuple[str, ...] = get_args(Rule)


class RefusedError(Exception):
    """A node will not do what it was asked. Only `rule` may be sent; the reason stays local."""

    def __init__(self, rule: Rule, reason: str):
        super().__init__(reason)
        self.rule = rule


class ProtocolError(RefusedError):
    """A message breaks the contract."""

    def __init__(self, reason: str):
        super().__init__("malformed", reason)
