"""Print results that another program may read only in part."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def until_pipe_closes() -> Iterator[None]:
    """End the block quietly if the reader of standard output, such as `head`, has seen enough."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
