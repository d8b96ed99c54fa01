"""`sumcast audit --hostile`: a coordinator that deviates, against real agents in this process.

    run         Plays each strategy at the most exposed plants, and makes the rows.
    aims        For a victim: the worst colluders, and the plants to sum it with.
    times       The spans that a strategy asks about.
    stage       Fresh, unmodified agents, and the rules by which they refused.
    colluders   What the colluding owners do with their own keys.
    rogue       The coordinator's moves. A strategy has these and nothing else.
    strategies  What it tries. Start with `strategies.catalogue`.
    loot        What a strategy got.
    scoring     How well that recovers the victim, by the ordinary attacks and by `closer`.

No strategy asks whether the federation is guarded. It tries, and the agents' answers decide.
"""
