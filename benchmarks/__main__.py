"""`make bench`, or `python -m benchmarks NAME...`: run each case beside its baseline."""

import os
import subprocess
import sys

SPEED = (
    *("live", "traffic", "scale", "growth", "backtest", "agent"),
    *("reconcile", "var", "federated_var", "moments", "reading"),
)
"""The default. `accuracy`, `models`, `bai_pinson`, `rivals`, `soak` and `network` run by name."""


def main() -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment.setdefault("GRPC_VERBOSITY", "NONE")
    failed = []
    for name in sys.argv[1:] or SPEED:
        print(f"\n== {name} ==", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


main()
