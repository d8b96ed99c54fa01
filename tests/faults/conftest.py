import sys
from contextlib import ExitStack, closing
from itertools import count

import pytest

pytest.register_assert_rewrite("tests.faults.rig")

from tests.faults.nursery import Nursery  # noqa: E402
from tests.faults.rig import EARLIER, PLANTS, Rig  # noqa: E402
from tests.support.federations import MadeUp  # noqa: E402

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*"]  # They fork and use prlimit.


@pytest.fixture(scope="session")
def nursery():
    with closing(Nursery()) as Rig.nursery:
        yield


@pytest.fixture(scope="session")
def template(nursery, tmp_path_factory):
    """The folders of a federation that has issued both products once."""
    folder = tmp_path_factory.mktemp("template")
    intraday = {"block": "21d", "horizons": 2, "lags": 1}
    file = MadeUp(PLANTS, history=43, days=4).write(folder, intraday=intraday)
    with Rig.init(file, folder / "nodes", deadline="120s") as rig:
        rig.start()
        for product in ("day-ahead", "intraday"):
            rig.assert_good_issue(product, EARLIER)
    return rig.root


@pytest.fixture
def new_rig(template, tmp_path):
    """Makes copies of the template. Keywords go in coordinator.toml."""
    with ExitStack() as rigs:
        folders = (tmp_path / f"nodes-{number}" for number in count())
        yield lambda **keys: rigs.enter_context(Rig.copy(template, next(folders), **keys))


@pytest.fixture
def rig(new_rig):
    return new_rig()
