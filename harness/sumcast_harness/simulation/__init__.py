"""Backtests, which run every node of a federation over past data.

`run.simulate` takes these steps:

1. `sources` fetches remote data once, so that every node reads the same rows.
2. `plan` chooses the delivery days, and reads what the plants really delivered.
3. `Nodes` writes a folder with keys and settings for each node.
4. An *engine* runs the agents, while `replay` drives the coordinator: refit, make every issue up to
   the next refit, and repeat. There is no clock and no deadline, so the speed of the machine does
   not decide who takes part.
5. `gather` reads the forecasts out of each node's store.

An engine is a coroutine that connects agents to the coordinator until it is cancelled. `engines`
has one for this process and one with a process for each plant. `cluster` and `dask_worker` are the
two halves of the one for a Dask cluster. All speak the same protocol.

One or two plants are too few for a secure sum. `alone` then takes the place of steps 3 to 5.
"""

from sumcast_harness.simulation.run import simulate

__all__ = ["simulate"]
