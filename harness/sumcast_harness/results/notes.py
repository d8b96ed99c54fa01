"""A backtest's notes, cut down to the few lines that a reader takes in."""

import re
from collections.abc import Sequence

import pandas as pd

from sumcast_harness.results.backtest import Backtest
from sumcast_harness.results.scoring import ALL

_MOST_LINES = 6
_MOST_NAMES = 3
_LONGEST = 500
"""Room for a path, a cause and a cure."""
_HEAD = 100
_TAIL = 150
_WORD = re.compile(r"\w+")
_ASIDE = re.compile(r"\([^()]*\)")


def digest(backtest: Backtest, scores: pd.DataFrame) -> list[str]:
    """A line for each note or, if they are many, for each kind of note.

    Notes on a plant's data come first, the least measured plant's at the top: they explain why
    its scores are missing.
    """
    plants = backtest.federation.hierarchy.plants
    measured = scores[scores["horizon"] == ALL].groupby("node")["n"].sum()
    rank = measured.reindex(plants, fill_value=0).to_dict()
    notes = sorted(backtest.all_notes, key=lambda note: rank.get(_subject(note), float("inf")))
    if len(notes) <= _MOST_LINES:
        return [_shorten(note) for note in notes]
    kinds = _by_kind(notes, backtest.nodes)
    lines = [_shorten(first) + _others(others, plants) for first, *others in kinds[:_MOST_LINES]]
    if left_out := sum(map(len, kinds[_MOST_LINES:])):
        lines.append(f"And {left_out:,} more of other kinds.")
    return lines


def _subject(note: str) -> str:
    return note.partition(": ")[0]


def _by_kind(notes: Sequence[str], nodes: Sequence[str]) -> list[list[str]]:
    """Gather the notes that differ only in names, numbers and what stands in brackets."""
    in_names = {word for node in nodes for word in _WORD.findall(node)}
    kinds: dict[tuple[str, ...], list[str]] = {}
    for note in notes:
        words = _WORD.findall(_ASIDE.sub("", note))
        kind = tuple(word for word in words if word.isalpha() and word not in in_names)
        kinds.setdefault(kind, []).append(note)
    return list(kinds.values())


def _others(notes: Sequence[str], plants: Sequence[str]) -> str:
    """What stands for the rest of a kind."""
    if not notes:
        return ""
    subjects = [_subject(note) for note in notes[:_MOST_NAMES]]
    if not set(subjects) <= set(plants):
        return f" (And {len(notes):,} more like it.)"
    rest = len(notes) - len(subjects)
    return f" (Likewise {', '.join(subjects)}{f' and {rest:,} more' if rest else ''}.)"


def _shorten(note: str) -> str:
    """Cut from the middle, since a long list of names is followed by its reason."""
    if len(note) > _LONGEST:
        head, tail = note[:_HEAD], note[-_TAIL:]
        # Half of one name may read as another.
        note = f"{head.rsplit(', ', 1)[0]} ... {tail.split(', ', 1)[-1]}"
    # A note may quote a user's file, whose control characters would drive the terminal.
    return "".join(character if character.isprintable() else " " for character in note)
