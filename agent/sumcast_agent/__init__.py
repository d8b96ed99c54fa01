"""The agent, which runs at a plant. It keeps the plant's data, and answers one coordinator.

    cli, service   The commands, and the process.
    scheduler      Makes each issue that the federation does not deliver in time, alone.
    transport      Dials the coordinator, and stays connected.
    egress         All that decides what leaves the plant. Whoever must trust the agent reads this.
    values         What the plant computes from its own data. It cannot send.
    config         The plant's settings.
    records        What it stores about runs and sums.

Each imports only those below it. The forecast itself is made in `sumcast.forecast`.
"""
