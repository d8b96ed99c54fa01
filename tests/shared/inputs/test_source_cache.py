"""What is kept of a server that gives only its latest rows."""

import numpy as np

from sumcast.core.series import Series
from sumcast.inputs.source_cache import overlaid


def test_old_rows_go_in_a_few_strides_so_that_the_node_seldom_fits_again():
    reach = 240
    kept = Series(1000, np.ones(reach))
    starts = set()
    for stop in range(kept.stop + 1, kept.stop + reach):
        kept = overlaid(kept, Series(stop - 3, np.ones(3)), reach)
        assert reach < len(kept.values) <= reach + 10
        starts.add(kept.start)
    assert len(starts) == 24
