"""What needs attention, as the command line, the API and the metrics all tell it."""
