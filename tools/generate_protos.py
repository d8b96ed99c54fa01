"""Generate `sumcast.v1` from the contract: `python tools/generate_protos.py [FOLDER]`."""

import sys
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parents[1]


def generate(folder: Path) -> None:
    """Write the message classes and their type stubs below `folder`."""
    arguments = [f"-I{ROOT / 'protos'}", f"--python_out={folder}", f"--pyi_out={folder}"]
    if protoc.main(["protoc", *arguments, "sumcast/v1/sumcast.proto"]):
        sys.exit(1)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "shared")
