"""Write `vectors.json` from the code that is installed.

The committed file holds the answers of release 0.2.0. This folder, as it was when that file was
added, was copied into a checkout of commit 9b4a6dd, and this was run there:

    python -m tests.vectors.record

Never record the primitives again: nodes that are in service depend on them. After a deliberate
change to a model or to a size of noise, record the agents' answers alone, and read the difference:

    python -m tests.vectors.record contributions
"""

import json
import re
import sys
import tempfile
from pathlib import Path

from tests.vectors import primitives
from tests.vectors.contributions import MODES, contributions

FILE = Path(__file__).with_name("vectors.json")


def _sealed():
    """Two members' seals. A block's second is 5 kB long, so only its seed is kept."""
    return {
        f"{file}: {kind}": primitives.seal(*asked)[: 1 if kind == "moments" else 2]
        for file in primitives.FILES
        for kind, asked in primitives.requests(file).items()
    }


def _signed_files():
    certificate = primitives.authority()
    found = {"authority": certificate}
    for file in primitives.FILES:
        document = primitives.sign(file)
        found[file] = {"file": document, "read": primitives.read_signed(document, certificate)}
    return found


def _contributions():
    with tempfile.TemporaryDirectory() as folder:
        return {mode: contributions(mode, Path(folder, mode)) for mode in MODES}


_PARTS = {
    "shares": primitives.shares,
    "keyed randomness": primitives.keyed_randomness,
    "noise": primitives.noise,
    "seals": primitives.seals,
    "sealed": _sealed,
    "signed files": _signed_files,
    "contributions": _contributions,
}

if __name__ == "__main__":
    vectors = json.loads(FILE.read_text()) if FILE.exists() else {}
    vectors |= {name: _PARTS[name]() for name in sys.argv[1:] or _PARTS}
    text = json.dumps(vectors, indent=1)
    # A list of numbers stands on one line.
    FILE.write_text(re.sub(r"\[[-+\d.e,\s]+\]", lambda m: " ".join(m[0].split()), text) + "\n")
