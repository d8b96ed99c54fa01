"""The error that users are meant to read, and the "did you mean" hint that may end it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, key or argument is wrong. The message names the place, the cause and the cure."""


def closest(wrong: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name most like `wrong`, if at least the share `likeness` of their letters match."""
    matches = get_close_matches(wrong, list(known), n=1, cutoff=likeness)
    return matches[0] if matches else None


def did_you_mean(
    wrong: str, known: Iterable[str], *, otherwise: str, quote: bool = True, likeness: float = 0.6
) -> str:
    """A sentence that offers the `closest` known name, or `otherwise` if none is close.

    Users' names are quoted, since they may hold spaces. Our own keys read better without.
    """
    name = closest(wrong, known, likeness)
    if name is None:
        return otherwise
    return f"Did you mean {name!r}?" if quote else f"Did you mean {name}?"
