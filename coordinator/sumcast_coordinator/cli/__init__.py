"""`sumcast coordinator`: the commands.

`commands` declares them. Each imports what it needs only when it is called, so that `--help` is
quick. A command runs in a process of its own and reads the store without locking it, whether or not
the coordinator is running. For the two things that need the running process (making an issue, and
listing who is connected), `client` calls it over gRPC. `status` joins both into one report.
"""

from sumcast_coordinator.cli.commands import app

__all__ = ["app"]
