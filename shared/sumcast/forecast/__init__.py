"""How one node, a plant or a group, makes its own forecast. Start here, then read `pipeline`.

A forecast is a function of three things: the node's inputs, its settings and the issue time. The
settings include the time of the fit. Nothing here reads a file, a store or a clock, talks to
another node or adds noise. So a node that has run for a month and one that has just started agree.

Two kinds of learning
---------------------
*Fitting* is slow, and happens once for each time of fit, on the history before it. It gives the
base model, the day-ahead correction and the statistics of the errors. The result is a `Pipeline`.

*Following* is quick, and goes on at every issue: has the plant stopped, has its level changed, is
the band too narrow? Each thing that is followed is a **stage**, and all stages keep one contract:

    stage.learn(until, inputs, ...) -> the stage as it stands at the time `until`

A stage is frozen, so `learn` returns a new one. It takes in only what was available at `until`, and
learning in two steps gives the same as learning in one. What a stage says of a past moment never
changes as it learns more, which is why a backtest can make a month of issues in one call.

Every stage could be learnt from the beginning at every issue. `cache` saves that work, and only
while the inputs still agree with those that were learnt from.

The steps of a forecast
-----------------------
    base_model        The chosen model's forecast from the weather, or a vendor's. Where it cannot
        |             speak, a simpler model does, and the row is a *fallback*.
    stops, level      Whether the node stands still, and its output as a ratio to that forecast.
        |             `expected_output` holds these first three stages together.
        |
        +-- day_ahead     Corrects that by `recent_errors`, as known at the gate.
        +-- intraday      Corrects it by a `regression` on the latest `anomalies`, whose
        |                 coefficients depend on the `regimes`.
        |
        |             Each product gives two forecasts: *alone*, and with the neighbour signal.
    trust             Moves from the first towards the second, as far as that has helped before.
        |             The result is called *informed*.
    uncertainty/      Quantiles and scenarios around it.

The result is `rows.ForecastRows`. Reconciliation comes after this package, and moves the forecast a
little so that plants and groups add up. The band is then put around the moved forecast.

Neighbour signals come from a VAR over many plants, which is fitted elsewhere. Here they are just an
input. `neighbour_signal` makes the series that a plant brings to those VARs.

Words and units
---------------
A *slot* is a numbered interval of the grid, and `now` is the slot in which an issue is made, so its
measurement is not yet known. `at` and `until` are times, in seconds since 1970. A *row* is one
issue's forecast for one slot. *Per unit* means as a share of capacity.

The tuned numbers were chosen by backtest, and each says what it trades. `python -m
benchmarks.models` scores them together.
"""
