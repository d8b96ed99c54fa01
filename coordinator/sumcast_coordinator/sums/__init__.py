"""Secure sums, from the side of the party that relays sealed shares and opens only the results.

A `Topic` says what is summed, and which plants sit on the committee. A sum then passes through
three stages:

    Asked   Each plant splits its values into shares, and seals one for each member (`client`).
    Fixed   The coordinator has settled whose shares count, and sorted them by member (`relay`).
    Opened  Each member has added up its shares, and answered (`members`). The answers gave the
            sums, and those were checked (`opening`, `ranges`).

Two sums of the same values over different plants would reveal the plants in which they differ. So
plants and members refuse a second sum of a time unless it repeats the first exactly. They enforce
that themselves. The code here only avoids asking for what they would refuse: `once` stores each
stage so that a restart repeats the same request, and `linked_sums` keeps related sums, such as a
measurement and the forecast made from it, to one committee and one set of plants.

Sums of deltas are the exception. Each round has a topic of its own, and none is stored.
"""
