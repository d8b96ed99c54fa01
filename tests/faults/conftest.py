import sys
from contextlib import ExitStack, closing
from functools import cache
from itertools import count

import pytest

pytest.register_assert_rewrite("tests.faults.rig", "tests.faults.witness")

from tests.faults.nursery import Nursery  # noqa: E402
from tests.faults.rig import EARLIER, Rig  # noqa: E402
from tests.faults.variants import PRODUCTS, UNGUARDED, VARIANTS  # noqa: E402

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*"]  # They fork and use prlimit.


@pytest.fixture(scope="session")
def nursery():
    with closing(Nursery()) as Rig.nursery:
        yield


@pytest.fixture(scope="session")
def template_of(nursery, tmp_path_factory):
    """Gives the folders of a variant that has issued both products once."""

    @cache
    def template(name):
        folder, variant = tmp_path_factory.mktemp("template"), VARIANTS[name]
        file = variant.made_up().write(folder, **variant.settings)
        with Rig.init(file, folder / "nodes", deadline="120s") as rig:
            rig.start()
            for product in PRODUCTS:
                rig.assert_good_issue(product, EARLIER)
        return rig.root

    return template


@pytest.fixture
def variant():
    """A test chooses others by a parameter of this name."""
    return UNGUARDED


@pytest.fixture
def new_rig(template_of, variant, tmp_path):
    """Makes copies of the variant's template. Keywords go in coordinator.toml."""
    template = template_of(variant)
    with ExitStack() as rigs:
        folders = (tmp_path / f"nodes-{number}" for number in count())
        yield lambda **keys: rigs.enter_context(Rig.copy(template, next(folders), **keys))


@pytest.fixture
def rig(new_rig):
    return new_rig()
