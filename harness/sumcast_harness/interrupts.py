"""How the commands that run a backtest are stopped."""

import signal


def stop_on_signals() -> None:
    """Make SIGINT and SIGTERM both act as Ctrl-C, which stops the agents and exits with 130."""
    import pyarrow

    # Otherwise pyarrow takes over both signals while it reads a file, and fails with its own error.
    pyarrow.enable_signal_handlers(False)
    # A shell starts a script's background jobs with SIGINT ignored, and Python leaves it so.
    # asyncio cancels its main task on SIGINT, and so cleans up, only if it finds this handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
