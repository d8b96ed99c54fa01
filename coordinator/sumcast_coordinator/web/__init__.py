"""The coordinator's read-only HTTP API and status page.

It shares the coordinator's event loop and its connection to the store. So no request may hold the
loop for long: answers are limited in size, and requests are slowed while an issue is being made. A
request passes through these modules:

    server     Listens, and drops clients that never finish a request.
    access     Checks the token or the host name, and has requests take turns.
    app        Routes it. `schema` declares the query and the answer.
    selection  Turns a query into issues, groups and intervals.
    tables     Makes the rows of forecasts, actuals, scores and scenarios.
    view       Describes runs, plants and health. `metrics` gives the same to Prometheus.

The status page in `static/` is a client of that API. No route serves a single plant's forecast, not
even the coordinator's estimate of it.
"""
