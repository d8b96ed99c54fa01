"""What Sumcast asks of the operating system.

A node is one process with one event loop. `service` starts it, logs for it and stops it on a
signal, and `process` tunes its memory and its limit on open files. The loop must stay free to
answer peers, so `offload` moves long computations to threads, and `fits` runs a node's fits as
tasks. `files` writes a file so that a crash or a full disk leaves the old one whole.
"""
