"""Deliver each issue as a CSV file.

courier      Works through `sumcast.state.outbox`, with retries and time limits.
https, sftp  Send one file. They block, and run in a thread.
errors       How a file is turned down.
"""
