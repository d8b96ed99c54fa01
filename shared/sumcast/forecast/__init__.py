"""How one node, a plant or a group, makes its own forecast. Start here, then read `pipeline`.

A forecast is a function of three things: the node's inputs, its settings and the issue time. The
settings include the time of the fit. Nothing here reads a file, a store or a clock, talks to
another node or adds noise. So a node that has run for a month and one that has just started agree.

Two kinds of learning
---------------------
*Fitting* is slow, and happens once for each time of fit, on the history before it. It gives the
base model, the day-ahead correction and the statistics of the errors. The result is a `Pipeline`.

*Following* is quick, and goes on at every issue: has the plant stopped, has its level changed, is
the band too narrow? What must remember the past to answer is a **stage**: `Hindcast`, `Stops`,
`Level`, `FirstGuess`, `Regression` and `Calibration`. All stages keep one contract:

    stage.learn(until, inputs, ...) -> the stage as it stands at the time `until`

A stage is frozen, so `learn` returns a new one. It takes in only what was available at `until`, and
learning in two steps gives the same as learning in one, but for rounding. What a stage says of a
past moment never changes as it learns more, which is why a backtest can make a month of issues in
one call. The recent errors and the trust in a signal are no stages. They are worked out afresh at
each issue.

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
    slot          A numbered interval of time. `now` is the one in which an issue is made, so its
                  measurement is not yet known. `at` and `until` are times, in seconds since 1970.
    issue         All that is forecast at one time. A *batch* is one or more consecutive issues, and
                  a *row* is one issue's forecast for one slot.
    gate          The time of a day-ahead issue, some hours before its delivery day.
    drivers       A node's weather forecasts and bought forecasts. Each comes in *runs*, which count
                  from the time at which they were issued.
    stated limit  The most that a plant may deliver, by its availability file.
    cell          The plants that belong to exactly the same groups. A group knows its cells' sums.
    VAR           A vector autoregression: a linear model of many plants' series at once.
    per unit      As a share of capacity.

The tuned numbers were chosen by backtest, and each says what it trades. `python -m
benchmarks.models` scores them together.
"""
