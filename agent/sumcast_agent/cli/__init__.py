"""`sumcast agent`: the commands.

`commands` declares them. Each imports what it needs only when it is called, so that `--help` is
quick. Only `run` connects to anything. The commands that show something read the plant's folder and
store, whether or not the agent is running.

    init      Makes the keys, `agent.toml` and a request for the authority.
    status    Gathers the agent's state. `metrics` gives it to Prometheus.
    concerns  The warnings that `status` and `install` share.
    scores    Compares the plant's forecasts with those it would have had alone.
    views     Prints the forecasts and the ledger as CSV.
"""

from sumcast_agent.cli.commands import app

__all__ = ["app"]
