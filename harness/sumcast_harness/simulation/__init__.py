"""Backtests that run every node of a federation."""

from sumcast_harness.simulation.run import simulate

__all__ = ["simulate"]
