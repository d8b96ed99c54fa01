"""Backtests with every node on this machine."""

from sumcast_harness.simulation.run import simulate

__all__ = ["simulate"]
