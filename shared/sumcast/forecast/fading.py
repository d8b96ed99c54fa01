"""Running sums that forget."""

from sumcast.core.arrays import Floats


def fading_sum(values: Floats, keep: float) -> Floats:
    """Along the first axis: each row's value, plus `keep` times the sum at the row before."""
    sums = values.astype(float)
    # After each pass a sum covers twice as many rows. This spares agents the import of a filter.
    reach = 1
    while reach < len(sums):
        sums[reach:] += keep**reach * sums[:-reach]
        reach *= 2
    return sums
