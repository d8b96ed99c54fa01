"""The steps of a run, which makes one batch of issues. `Coordinator.run` takes them in order.

1. `measurements` sums by cell what plants have measured since the last run.
2. `signals` has each plant sent its neighbour signal, which the coordinator cannot read.
3. `base` sums the plants' base forecasts by cell, and adds the groups' own. `stand_ins` estimates
   the plants that are absent.
4. `prices` reconciles in rounds with the plants. In a guarded federation, `reconcile` solves the
   problem at the coordinator instead. Both give an `Agreement`.
5. `publish` stores the result in one transaction. Only then are the plants told what to adopt.

A plant that fails does not fail a step. The step goes on without it, and leaves a note on the
`SumClient`, which is published with the issue.

Arrays have a row for each pair of an issue and an interval that it forecasts, as in `Batch`.
"""
