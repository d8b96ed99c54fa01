"""`sumcast audit --hostile`: a coordinator that breaks the protocol, against real agents.

A *strategy* is one way to cheat, such as summing the same times with and without the victim. Each
is played in this process against fresh, unmodified agents. Whatever it gets is scored by the
ordinary audit's attacks, on the same times, so the figures can be compared.

    run         Plays each strategy at the most exposed plants, and makes the rows.
    aims        For a victim: the worst colluders, and the plants to sum it with.
    times       The spans that a strategy asks about.
    stage       The honest agents, and what the colluding owners can do with their own keys.
    rogue       The coordinator's moves. A strategy has these and nothing else.
    strategies  What it tries. Start with `strategies.catalogue`.
    loot        What a strategy got.
    scoring     How well that recovers the victim.

No strategy asks whether the federation is guarded. It tries, and the agents' answers decide.
"""
