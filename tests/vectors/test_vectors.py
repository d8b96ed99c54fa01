"""The code still gives the answers that release 0.2.0 gave. `record.py` says how they were made.

Nodes of different versions must agree on shares, seals and the signed file. A plant must also
draw the same noise after an upgrade: two draws on one value could be averaged.
"""

import json

import numpy as np
import pytest

from tests.vectors import primitives
from tests.vectors.contributions import MODES, contributions
from tests.vectors.record import FILE

FROZEN = json.loads(FILE.read_text())
DRAW_TOLERANCE = 1e-12
"""Logarithms and cosines may differ in their last digit from one processor to another."""
CONTRIBUTION_TOLERANCE = 1e-6
"""In MW, or per unit. Fits depend a little on the order in which BLAS adds. The smallest noise
here is about 0.03, so a change of a hundredth in its size is far outside this."""


def assert_close(found, frozen, tolerance):
    assert found.keys() == frozen.keys()
    for name, expected in frozen.items():
        if isinstance(expected, str):
            assert found[name] == expected, name
        else:
            np.testing.assert_allclose(found[name], expected, rtol=0, atol=tolerance, err_msg=name)


def test_shares_and_their_seeds_are_the_same():
    assert primitives.shares() == FROZEN["shares"]


def test_keyed_randomness_is_the_same():
    assert_close(primitives.keyed_randomness(), FROZEN["keyed randomness"], DRAW_TOLERANCE)


def test_each_purpose_draws_the_same_noise():
    assert_close(primitives.noise(), FROZEN["noise"], DRAW_TOLERANCE)


def test_seals_bind_the_same_context_and_hold_the_same_shares():
    assert primitives.seals() == FROZEN["seals"]


@pytest.mark.parametrize("file", primitives.FILES)
def test_what_the_release_sealed_still_opens(file):
    for kind, asked in primitives.requests(file).items():
        sealed = FROZEN["sealed"][f"{file}: {kind}"]
        shares = FROZEN["seals"][f"{file}: {kind}"]["shares"]
        assert primitives.unseal(*asked, sealed) == shares[: len(sealed)] != []


@pytest.mark.parametrize("file", primitives.FILES)
def test_what_the_release_signed_is_read_the_same(file):
    frozen = FROZEN["signed files"]
    assert primitives.read_signed(frozen[file]["file"], frozen["authority"]) == frozen[file]["read"]


@pytest.mark.parametrize("file", primitives.FILES)
def test_the_authority_signs_the_same_content(file):
    frozen = FROZEN["signed files"]
    document = primitives.sign(file)
    assert document["content"] == frozen[file]["file"]["content"]
    read = primitives.read_signed(document, frozen["authority"])
    assert read["content digest"] == frozen[file]["read"]["content digest"]


@pytest.mark.parametrize("mode", MODES)
def test_an_agent_puts_the_same_numbers_into_each_kind_of_sum(mode, tmp_path):
    found = contributions(mode, tmp_path)
    assert_close(found, FROZEN["contributions"][mode], CONTRIBUTION_TOLERANCE)
