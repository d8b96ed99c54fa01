"""The coordinator: the node that the aggregator or DSO runs.

The coordinator never sees one plant's data. Plants dial in and wait for requests. The coordinator
asks them for sums over cells (the plants that belong to exactly the same groups), forecasts the
groups, and tells each cell how far to move so that all forecasts add up.

It has two jobs, which run side by side on one event loop. A *run* makes and publishes an issue, and
is `Coordinator.run` from top to bottom. A *refit* trains the models that runs use. Each layer below
imports only those after it:

    cli          The commands. They read the store, or call the running process.
    service      The process. It starts the servers and the scheduler, and watches the folder.
    web          The read-only HTTP API and the status page.
    health       Alarms and warnings, which the API and `status` share.
    scheduler    When a live issue is made, tried again or revised. A backtest does without it.
    coordinator  One folder, the plants' greeting, and the steps of a run in order.
    fit          Refits.
    run          The steps of a run.
    history      What is stored between runs.
    sums         Secure sums, in which the coordinator relays shares that it cannot read.
    transport    The plants' connections, and asking many plants within a deadline.
    config       `coordinator.toml`.

Two rules shape most of the code. First, a plant gives each time to one sum only, so a sum that is
spoilt cannot be asked for again. Each stage is therefore stored before the next begins, and a
restart carries on from it. Second, a live issue is published by its deadline whoever is absent. So
every wait is a share of the time that is left, and absent plants are estimated.

A *time* is in seconds since 1970, UTC. A *slot* is the number of an interval on the federation's
grid. Power is in MW unless it is said to be per unit of capacity.
"""
