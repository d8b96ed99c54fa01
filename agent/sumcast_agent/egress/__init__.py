"""All that decides what leaves a plant. Read it in this order.

    agent          The one exit, `Agent._send`. Every message is a reply to a request.
    revocation     Nothing leaves under an expired file, or for a revoked key.
    requests       Which checks each request passes, and what the reply may hold.
    policy         The plant's own conditions, and the sizes below which nothing is shared.
    contributions  What the plant puts into each sum by cell.
    series         The same for the VARs' moments and signals.
    guard, veil    What a guarded federation adds to those values.
    noise          Where that noise, and dither, come from.
    once           A value goes to one committee, and is opened over one set of plants.
    after_restore  The same after a restore, for what the backup does not list.
    committee      As a member: the rules for combining other plants' shares.
    deputy         In a large federation: adding up some of those shares for a member.
    holder         As a holder: what is told of a block's moments.
    ledger         The record of every message.

The plant's owner may also have its forecasts sent somewhere, by `sumcast.delivery`.

`sumcast_agent.values` works out the plant's numbers, and cannot send them: it may import neither
this package nor the code that makes shares.
"""
