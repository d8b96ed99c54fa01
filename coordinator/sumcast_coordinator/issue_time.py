"""Check the product and the time that an issue is asked for."""

from sumcast.config.federation import Federation
from sumcast.config.schedule import LATEST, Schedule
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, iso


def schedule_for(federation: Federation, product: str) -> Schedule:
    """The schedule of a product that a user has named."""
    if product not in federation.products:
        raise InputError(
            f"--product: the federation has no product {product!r}. "
            f"Use {' or '.join(federation.products)}."
        )
    return Schedule.of(federation, product)


def check_issue_time(federation: Federation, schedule: Schedule, at: int) -> None:
    """Refuse a time at which the product is not issued."""
    # A fit looks back over the history and a day or two more, which must all be after 1970.
    if not federation.history + 3 * DAY < at < LATEST:
        raise InputError("--at: that time is out of range. Check the year.")
    if schedule.latest(at) != at:
        raise InputError(
            f"--at: {iso(at)} is not an issue time of {schedule.product}. The nearest are "
            f"{iso(schedule.latest(at))} and {iso(schedule.following(at))}."
        )
