"""`sumcast agent`: the commands, and a module for the work of each."""

from sumcast_agent.cli.commands import app

__all__ = ["app"]
