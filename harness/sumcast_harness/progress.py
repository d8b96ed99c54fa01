"""The progress bars of a backtest and an audit, which line up one under the other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Advance = Callable[[int, int], object]
"""Tells a bar how many items are done, and of how many."""


def progress_bars(console: Console, *, timed: bool = True) -> Progress:
    """Bars with a label, a count and, if `timed`, the time so far. A label may be a user's text."""
    label = TextColumn("{task.description:<26}", markup=False)
    clock = [TimeElapsedColumn()] if timed else []
    return Progress(label, BarColumn(), MofNCompleteColumn(), *clock, console=console)


@contextmanager
def progress_bar(description: str, console: Console) -> Iterator[Advance]:
    """Show one bar for the length of a `with` block."""
    with progress_bars(console) as bars:
        bar = bars.add_task(description, total=None)
        yield lambda done, total: bars.update(bar, completed=done, total=total)
