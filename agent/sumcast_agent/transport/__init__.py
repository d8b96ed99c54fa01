"""The agent's connection to the coordinator.

An agent opens no port. `connection` dials the coordinator under mutual TLS, and hands the stream to
`Agent`, which decides all that is sent. When the stream ends, for whatever reason, it waits a
little longer each time and dials again.

Each new connection reads the certificate, the signed file and the revocation list afresh. So
`watch` puts a newly installed file in force simply by ending the connection. `link` stores whether
the agent is connected, for the scheduler and for `status`.
"""
