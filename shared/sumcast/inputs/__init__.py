"""A node's data, and the sources that it is read from.

`sources.DataFiles` follows all the sources of one plant or group: power, weather, bought forecasts
and availability. Each is a `source.Input`, which reads files, or the copy that a poller keeps of a
database or a service. A source that fails keeps its last good content, and says so in `notes`.
`source_cache` keeps the older rows of a server that only ever gives its latest.

Whenever any source changes, `DataFiles` makes a new `table.NodeData`. That table is all that
`sumcast.forecast` sees of a node.
"""
