"""The settings files, as frozen pydantic models that refuse unknown keys.

Settings are public or private. The public ones are a `federation.Federation`: the plants, their
groups and the `products`. The authority signs it and every node holds the same one, so all that
follows from it, such as the `schedule` of issues or the size of a committee, is computed by each
node and never has to be trusted from a message. The private ones stay with one node: its data and
model (`plant.Inputs`, made of `source` and `origin`), and its alarms, deliveries and proxy
(`node`). A backtest's `FederationFile` has both kinds for every node, and `public()` strips it.

`loading` turns the first mistake in a file into one message, with the key and the cure. Durations
are written with a unit and held as seconds (`fields`). `hiding` says which plants a guarded sum may
cover. `exposure` warns of a federation that is valid, and yet hides some plants poorly.
"""
