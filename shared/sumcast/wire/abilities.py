"""What an agent says in its hello that it understands, beyond the first release's requests."""

from enum import StrEnum


class Ability(StrEnum):
    """The values are those on the wire."""

    REVOCATIONS = "revocations"
    """`Request.revocations`."""
    PATCH = "patch"
    """`Welcome.patch`."""
    DEPUTIES = "deputies"
    """`Share.to_deputies`, `Request.add_up` and `Combine.subtotals`."""
    SEEDS = "seeds"
    """`Share.seeds`, and the parcels that come of it."""
