"""Print pip constraints that hold each of the product's dependencies at its declared lower bound.

The tools in the `dev` extra, and whatever the dependencies need in turn, are left to pip.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def pin(requirement: str) -> str:
    """Turn "numpy>=2.0" into "numpy==2.0"."""
    found = re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)
    if not found:
        sys.exit(f"pyproject.toml: {requirement!r} is not NAME>=VERSION, so it cannot be tested.")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        print(pin(requirement))
