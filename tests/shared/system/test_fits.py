"""A fit on changed history, while the node must go on serving."""

import asyncio
from dataclasses import dataclass

from sumcast.system.fits import Refitter


@dataclass
class Fitted:
    """Inputs are strings, and their first letter is the history before the fit."""

    history: str

    def same_history(self, one, other):
        return one[0] == other[0]


class Fits:
    def __init__(self):
        self.begun = []
        self.may_end = asyncio.Event()

    async def __call__(self, inputs):
        self.begun.append(inputs)
        await self.may_end.wait()
        if inputs == "broken":
            raise ValueError
        return Fitted(inputs[0])


def play(scene):
    async def main():
        fits = Fits()
        await scene(Refitter(Fitted("a"), "a", fits), fits)

    asyncio.run(main())


def test_the_fit_before_serves_while_a_slow_one_is_under_way():
    async def scene(refitter, fits):
        assert (await refitter.current("a, appended", None)).history == "a"
        for _ in range(2):
            assert (await refitter.current("b", patience=0)).history == "a"
        fits.may_end.set()
        assert (await refitter.current("b, appended", None)).history == "b"
        assert fits.begun == ["b"]

    play(scene)


def test_history_that_changes_again_during_a_fit_gets_another():
    async def scene(refitter, fits):
        refitter.check("b")
        fits.may_end.set()
        assert (await refitter.current("c", None)).history == "c"

    play(scene)


def test_a_fit_that_fails_is_logged_and_not_tried_again_on_the_same_history(caplog):
    async def scene(refitter, fits):
        fits.may_end.set()
        for _ in range(3):
            assert (await refitter.current("broken", None)).history == "a"
        assert fits.begun == ["broken"]
        assert (await refitter.current("c", None)).history == "c"

    play(scene)
    assert "could not fit" in caplog.text
