"""What agents and the coordinator must agree on, as functions that both of them call.

All that the coordinator learns of plants' values comes from secure sums. A request names a *topic*
(`topic`): the kind of sum, its times and its committee. `kinds` is the table of those kinds. From
the topic and the signed file, each party works out for itself the shape, the scale and who may read
the result. Each seal is bound to the topic, so a share opens only for the sum that it was made for.

    each plant    `exchange`: splits its values into shares, and seals one for each member
    each member   opens its shares and adds them up. In a large federation, deputies (`teams`) help
    the reader    opens the result from the members' answers, and `checks` it

A sum hides a plant only among enough others, so `sizes` has the least that each must cover, and
`linked_sums` the sums whose difference could show one plant. `blocks` fixes the spans of time for a
VAR's moments, `mint` has what MinT sends, and `mode` lists the rules that a guard changes.
`transport` has the gRPC settings.
"""
