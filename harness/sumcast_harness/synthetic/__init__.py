"""A seeded, made-up federation of wind farms and PV sites, for the demo, tests and benchmarks."""

from sumcast_harness.synthetic.files import write_federation

__all__ = ["write_federation"]
