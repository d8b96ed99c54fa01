"""Every module imports. On the lowest versions, this finds a name that a library added later."""

import importlib
import pkgutil

import pytest

OPTIONAL = {"eccodes", "xarray"}
"""Of the `grib` extra, which the quick run on the lowest versions does not install."""


@pytest.mark.parametrize(
    "package", ["sumcast", "sumcast_agent", "sumcast_coordinator", "sumcast_harness"]
)
def test_every_module_imports(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    names = [module.name for module in found if not module.name.endswith(".__main__")]
    assert names
    for name in names:
        try:
            importlib.import_module(name)
        except ModuleNotFoundError as error:
            if error.name not in OPTIONAL:
                raise
