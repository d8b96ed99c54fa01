"""The harness: tools for one person who holds every plant's data and every key.

In a real federation nobody does. But before plants join, someone has to find out what they would
gain and what they would give away. So the harness runs unmodified agents and a coordinator on past
data, and afterwards reads what only each node could know. No node imports it.

    cli, demo, pilot    `sumcast simulate`, `sumcast demo` and `sumcast init`.
    audit               `sumcast audit`: what each party could recover about each plant.
    simulation          Runs a backtest, and returns a `BacktestResult`.
    results             Turns that into scores, files and the report.
    nodes               Makes each node's folder, keys and settings from one federation file.
    synthetic           Made-up weather and plants, for the demo, tests and benchmarks.
    parallel, progress  Work on all cores, and progress bars.
"""
