"""Deliver each issue as a CSV file: to a folder, by SFTP, or as an HTTPS POST.

The transaction that stores an issue also notes it in `sumcast.state.outbox`, once for each
destination. A `Courier` for each destination works through those notes, oldest first, and removes
one only when the file has arrived. So a file arrives at least once, across crashes too, and an
issue never waits for its delivery. A file's name belongs to one content, by which a receiver can
tell a repeat.

Each attempt blocks, and so runs in a thread of its own under a time limit. `sftp` is a module apart
so that only nodes that use it pay for loading its library.
"""
