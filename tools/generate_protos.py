"""Generate `sumcast.v1` from the contract: `python tools/generate_protos.py [FOLDER]`.

Generated code refuses a protobuf older than its compiler, so the pinned compiler sets the lower
bound on protobuf. It is a bare binary, and leaves the environment free to hold the newest.
"""

import subprocess
import sys
from pathlib import Path

from protoc import PROTOC_EXE

ROOT = Path(__file__).resolve().parents[1]


def generate(folder: Path) -> int:
    """Write the message classes and their type stubs below `folder`. Returns the exit code."""
    arguments = [f"-I{ROOT / 'protos'}", f"--python_out={folder}", f"--pyi_out={folder}"]
    return subprocess.call([PROTOC_EXE, *arguments, "sumcast/v1/sumcast.proto"])


if __name__ == "__main__":
    sys.exit(generate(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "shared"))
