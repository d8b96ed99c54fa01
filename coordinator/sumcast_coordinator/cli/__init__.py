"""`sumcast coordinator`: the commands, and a module for the work of each."""

from sumcast_coordinator.cli.commands import app

__all__ = ["app"]
