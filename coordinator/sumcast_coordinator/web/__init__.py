"""The coordinator's read-only HTTP API and status page."""
