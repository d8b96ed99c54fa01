"""A forecast's band and scenarios."""
