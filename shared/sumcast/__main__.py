"""`python -m sumcast` is the `sumcast` command."""

from sumcast.cli import main

main()
