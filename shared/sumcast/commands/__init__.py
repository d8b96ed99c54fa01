"""Commands, and parts of commands, that belong to neither kind of node.

`reconcile` joins the file readers to the mathematics, which know nothing of each other. `recovery`
is what both nodes' `backup` and `restore` share, and `terminal` reads typed times and writes to
pipes. `sumcast.cli` finds each command through an entry point, and imports only the one called.
"""
