"""The vocabulary that every other package uses. Nothing here touches a file or the network.

Time is the thing to learn first. `grid` cuts it into numbered intervals, called slots, and `series`
holds values by slot: measurements, and forecast runs that know when they were issued. `hierarchy`
says which plants add up to which groups.

A failure is one of two kinds. `errors.InputError` is a user's mistake, and is shown to that user in
full. `refusals.RefusedError` is a node's answer to a peer, which is told only the name of the rule.

`arrays` has the array types, `running` has moving sums and means, `text` keeps users' names
harmless in spreadsheets and paths, and `recent` is a small dictionary that forgets. `estimator` and
`polars_frames` let the public mathematics work with scikit-learn and polars without importing
either.
"""
