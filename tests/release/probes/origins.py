"""Print where Sumcast's packages and commands come from, and every folder that could hold them."""

import json
import sys
from importlib.metadata import entry_points
from importlib.util import find_spec

PACKAGES = ("sumcast", "sumcast_agent", "sumcast_coordinator", "sumcast_harness")

commands = entry_points(group="sumcast.commands")
found = {
    "packages": [find_spec(name).origin for name in PACKAGES],
    "commands": {point.name: point.value for point in commands},
    "path": sys.path,
}
print(json.dumps(found))
