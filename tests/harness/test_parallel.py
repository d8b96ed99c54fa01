"""Work that a large federation spreads over processes."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from sumcast.config.federation import load_federation
from sumcast.core.errors import InputError
from sumcast_harness.parallel import for_each
from tests.support.waiting import until

MANY = 1000
SLEEPER = f"""
import os, time
from sumcast_harness.parallel import for_each
os.cpu_count = lambda: 2
for_each(time.sleep, [600] * {MANY})
"""


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)


def with_process(item):
    return item, os.getpid()


def test_results_come_in_order_from_other_processes():
    items, processes = zip(*for_each(with_process, range(MANY)), strict=True)
    assert list(items) == list(range(MANY))
    assert os.getpid() not in processes


def test_bad_input_is_the_same_error_as_in_one_process(tmp_path):
    missing = [tmp_path / f"{number}.toml" for number in range(MANY)]
    with pytest.raises(InputError) as alone:
        for_each(load_federation, missing[:1])
    with pytest.raises(InputError) as spread:
        for_each(load_federation, missing)
    assert str(spread.value) == str(alone.value)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_no_process_outlives_a_command_that_is_killed():
    with psutil.Popen([sys.executable, "-c", SLEEPER], stderr=subprocess.DEVNULL) as command:
        try:
            # Two workers, and the standard library's tracker of semaphores.
            until(lambda: len(command.children()) == 3)
            children = command.children()
            time.sleep(1)  # They are still being told what to run.
        finally:
            command.kill()
    try:
        assert len(children) == 3
        assert until(lambda: all(map(is_gone, children)))
    finally:
        for child in children:
            if not is_gone(child):
                child.kill()
