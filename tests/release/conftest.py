"""Each release is installed once and lives each of its lives once, whichever tests ask for it."""

from contextlib import ExitStack, closing
from functools import cache

import pytest

from tests.release.lives import PLANS, ROUTES, live
from tests.release.versions import GUARDED_REFERENCE, REFERENCE, RELEASES, Release


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Gives the `Release` of a commit."""
    with ExitStack() as stack:

        @cache
        def install(commit):
            return stack.enter_context(closing(Release(commit, tmp_path_factory.mktemp("release"))))

        yield install


@pytest.fixture(scope="session")
def lived(installed, tmp_path_factory):
    """Gives the `Life` of one of the `PLANS`."""

    @cache
    def life(name):
        plan = PLANS[name]
        return live(plan, installed(RELEASES[plan.release]), tmp_path_factory.mktemp("life"))

    return life


@pytest.fixture(params=RELEASES)
def release(request, installed):
    return installed(RELEASES[request.param])


@pytest.fixture
def reference(installed, life):
    return installed(GUARDED_REFERENCE if life.guarded else REFERENCE)


@pytest.fixture
def expected_by(installed, life):
    """Gives the sequel that the working tree must repeat on one of the `ROUTES`."""

    def sequel(route):
        restarts_guarded = life.guarded and "coordinator" in ROUTES[route]["start"]
        return life.sequel(installed(GUARDED_REFERENCE if restarts_guarded else REFERENCE), route)

    return sequel


@pytest.fixture(params=PLANS)
def life(request, lived):
    return lived(request.param)
