"""The plants' connections: who may call, and how to ask many plants within a deadline.

Plants sit behind firewalls, so they dial in, and each holds one gRPC stream open. From then on the
coordinator asks and the plant answers. A connection passes through these modules:

    server       Accepts the stream under mutual TLS.
    admission    Checks the certificate's role and revocation, and answers the plant's hello.
    session      Matches one plant's replies to its requests.
    switchboard  Holds every session. `Switchboard.exchange` is how all other code asks plants.

A plant is *offline* without a session, and *overdue* while it owes a reply that has timed out. Runs
skip an overdue plant until it has answered, so that a slow plant delays a run only once.

Nothing here knows what a request means.
"""
