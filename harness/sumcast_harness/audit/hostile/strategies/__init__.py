"""What a hostile coordinator tries. Each strategy is a coroutine that takes one `Rogue`.

A strategy asks for sums through the `Rogue`, and puts what it gets in `rogue.loot`. Most have a
bold way, which one of the agents' rules should refuse, and a modest way to fall back on. So a
refused strategy is still scored on what the rules leave open.

`catalogue` lists them all. The other modules go by what the coordinator chooses: the plants in a
sum (`sets`), the times of models and measurements (`fits`), the terms of reconciliation (`prices`),
a VAR's coefficients and moments (`series`), or the signals that plants receive (`signals`).
`combined` uses together all that no rule refuses.
"""
