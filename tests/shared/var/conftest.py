import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def fleet():
    """Makes per-unit power for plants that see one front pass, each a step after the last."""

    def make(rows, plants, seed=0):
        rng = np.random.default_rng(seed)
        weather = lfilter([0.4], [1, -0.9], rng.normal(size=(rows + plants, plants + 1)), axis=0)
        front = np.column_stack([weather[plants - i :, -1][:rows] for i in range(plants)])
        return 1 / (1 + np.exp(-1.5 * front - weather[plants:, :plants]))

    return make


@pytest.fixture(scope="session")
def regression():
    """Makes the rows (z, y) of a layout one by one, apart from the product's own indexing."""

    def make(values, layout):
        issues = range(layout.history, len(values) - layout.horizons + 1)
        places = list(zip(layout.offsets, layout.series, strict=True))
        z = np.array([[values[t + offset, column] for offset, column in places] for t in issues])
        return z, np.array([values[t : t + layout.horizons, : layout.plants] for t in issues])

    return make
