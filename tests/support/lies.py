"""Make an agent's arithmetic go wrong beneath its seals, as a bad disk, a bug or a liar would."""

from contextvars import ContextVar

import numpy as np

from sumcast.privacy import field, shamir
from sumcast.protocol import exchange

WRONG_ANSWER = "answer wrongly"
"""Every such member is off by the same amount, too small for any range to show it in a sum."""
BAD_SHARES = "share inconsistently"
ABSURD = "share absurd values"
LIES = (WRONG_ANSWER, BAD_SHARES, ABSURD)

telling = ContextVar("telling", default=None)
"""The lie for the request that this task is answering."""


def install(patch=setattr):
    add, multiply, split = exchange.add, exchange.multiply, shamir.split

    def off_by(error, combine):
        return lambda *parts: field.reduce(
            combine(*parts) + error * (telling.get() == WRONG_ANSWER)
        )

    def splitting(secret, threshold, members, key):
        if telling.get() == ABSURD:
            secret = field.reduce(secret + 2**57)
        shares = split(secret, threshold, members, key)
        if telling.get() == BAD_SHARES:  # The first t may travel as seeds.
            later = shares[threshold:]
            later[:] = np.random.default_rng(0).integers(10**6, size=later.shape)
        return shares

    patch(exchange, "add", off_by(2**45, add))
    patch(exchange, "multiply", off_by(2**57, multiply))
    patch(shamir, "split", splitting)
