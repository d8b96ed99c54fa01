"""What the coordinator keeps between runs, and the models that it learns from that.

Nothing here talks to a plant. Runs and refits write it, and the API and `status` read it.

    measured       The output of each cell and group, from the sums of measurements.
    past_errors    The base and final forecasts of past runs, from which errors follow.
    runs           Runs that are published or under way, and what to tell each plant of them.
    after_restore  Which issues may have been published and lost with the old store.
    groups         The groups' own data and base forecasts.
    track_record   How good each group's own forecast has been, and its band.
    var            Fitted VARs, and the coefficients that each plant is sent.
    scenarios      The groups' scenarios.
    fit            All the models of one refit.

Power is stored per unit of capacity, so that the history stays usable when plants join or leave.
"""
