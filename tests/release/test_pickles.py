"""A model that a release fitted and pickled works in the working tree, with the same numbers.

A pickle names the module of each class in it, and holds its private attributes. So neither may be
renamed without a way to read the old name.
"""

import numpy as np
import pytest

from sumcast import models, var
from tests.release.versions import NEW, RELEASES

PROMISED = [name for name in RELEASES if name != "0.1.0"]
"""The first release made no promise about pickles."""


@pytest.mark.parametrize("release", PROMISED, indirect=True)
def test_pickled_estimators_forecast_learn_and_clone_as_they_did(release, tmp_path):
    released = release.probe("pickles", "write", tmp_path)
    page = release.page("docs/python-api.md")
    assert released.keys() == {n for n in models.__all__ + var.__all__ if f"`{n}`" in page}

    found = NEW.probe("pickles", "read", tmp_path)
    for name, uses in released.items():
        for use, numbers in uses.items():
            assert np.ptp(numbers) > 0, f"{name}: {use}"
            assert found[name][use] == pytest.approx(numbers, abs=1e-9), f"{name}: {use}"
