import gc
import os

import pytest

from sumcast.system.process import collect_garbage_rarely

# Tests run side by side, and their matrices are small.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
collect_garbage_rarely()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    # Idle workers take tests from the end of another's list, and would each set a release up anew.
    items.sort(key=lambda item: "installed" not in item.fixturenames)
    if not os.environ.get("SUMCAST_SLOW"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="set SUMCAST_SLOW=1 to run this"))


def pytest_collection_finish():
    gc.freeze()
