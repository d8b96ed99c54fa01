"""The plant's true values: what it computes from its own data, and keeps. Nothing here can send.

    plant     Its data, and its `sumcast.forecast` pipeline for each time of fit.
    signals   The neighbour signals that it has received.
    draft     Its forecast for a batch of issues, with its errors and its bounds.
    adoption  The end of a run: the forecast that follows from the coordinator's commit.
    result    That forecast with its band, or the one that it makes alone, ready to be stored.
    output    The files that its owner reads.

Nothing here knows whether the federation is guarded. `sumcast_agent.egress` decides what is done to
these values before they leave.
"""
