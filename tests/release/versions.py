"""The released versions of Sumcast, installed out of git history, and the working tree."""

import json
import os
import site
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support.deployment import SUMCAST, sumcast_here

RELEASES = {
    # Format 1 of state.db, the signed file and the register. Wire protocol 1.
    "0.1.0": "d5cd3e225a0595e6e8dd187dc62b0f1d799356a3",
    # Format 2 of the signed file and of seals, the guard, and backups. It calls itself 0.1.0.
    "0.2.0": "9b4a6ddb3c7d6502bdfb98d7716112627e79a959",
}
"""The commit of each release. Add a row for a new one, and never remove one."""

REFERENCE = RELEASES["0.2.0"]
"""The commit whose forecasts and bands the working tree must repeat.

Models have improved since the first release, so its own numbers are not the right ones. A test
therefore runs twice, with this commit in the working tree's place, and compares the two. When a
change is meant to move forecasts, measure it in a backtest, commit it, and name that commit here.
"""
GUARDED_REFERENCE = "6da140de0063e655f63d035ddfbd8fe3caffa59a"
"""The same for the guarded runs in which 0.2.0's numbers are not the right ones.

Restarted, its coordinator fitted the groups on one interval more than the first time, which moved
their bands. And its plants veiled a reading a second time, in a gap or a fallback.
"""

ROOT = Path(__file__).parents[2]
PROBES = Path(__file__).parent / "probes"
"""Scripts that run in any version, so they import nothing from the tests."""


class Version:
    """One version's interpreter and its `sumcast` command."""

    python: tuple[str, ...]
    command: tuple[str, ...]

    def run(self, *arguments, check=True):
        """Run a command that is not a node, to its end."""
        raise NotImplementedError

    def probe(self, name, *arguments):
        """Run one of the `PROBES`, and return the JSON that it prints."""
        command = [*self.python, PROBES / f"{name}.py", *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


class WorkingTree(Version):
    """The code under test."""

    python = (sys.executable,)
    command = SUMCAST

    def run(self, *arguments, check=True):
        return sumcast_here(*arguments, check=check)


NEW = WorkingTree()


class Release(Version):
    """A commit in an environment of its own, from which the working tree cannot be imported."""

    def __init__(self, commit, folder):
        self.commit = commit
        self.source = folder / "source"
        _check_out(commit, self.source)
        _install(self.source, commit, folder / "venv")
        # Isolated mode ignores PYTHONPATH and the current folder.
        self.python = (str(folder / "venv/bin/python"), "-I")
        self.command = (*self.python, "-m", "sumcast")
        self._commands = subprocess.Popen(
            [*self.python, PROBES / "commands.py"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, *arguments, check=True):
        """Commands share one process, as its start-up costs more than most of them do."""
        order = {"folder": str(Path.cwd()), "arguments": list(map(str, arguments))}
        print(json.dumps(order), file=self._commands.stdin, flush=True)
        answer = self._commands.stdout.readline()
        assert answer, f"the release crashed in {arguments}"
        done = subprocess.CompletedProcess(arguments, **json.loads(answer))
        assert not check or done.returncode == 0, f"{arguments}: {done.stderr}"
        return done

    def page(self, name):
        """The text of one of the release's files."""
        return (self.source / name).read_text(encoding="utf-8")

    def close(self):
        self._commands.kill()
        self._commands.communicate()


def _check_out(commit, folder):
    archive = folder.with_suffix(".zip")
    command = ["git", "-C", ROOT, "archive", "--format=zip", "--output", archive, commit]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        pytest.fail(
            f"The released commit {commit} is not in this clone ({done.stderr.strip()}). "
            "Run `git fetch --unshallow`, or leave these tests out with `--ignore tests/release`.",
            pytrace=False,
        )
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)


def _install(source, commit, environment):
    """Do what an editable install would, with this environment's dependencies and no network."""
    venv.create(environment, symlinks=True)
    (packages,) = environment.glob("lib/*/site-packages")
    settings = tomllib.loads((source / "pyproject.toml").read_text(encoding="utf-8"))
    wheel = settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    own = [str((source / package).parent) for package in wheel["packages"]]
    # Python does not read the .pth files of a borrowed folder, which lead to the working tree.
    names = {Path(folder).name for folder in site.getsitepackages()}
    borrowed = [folder for folder in sys.path if Path(folder).name in names]
    (packages / "release.pth").write_text(os.linesep.join(own + borrowed))

    project = settings["project"]
    version = f"{project.get('version', 0)}+{commit}"
    metadata = packages / f"sumcast-{version}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: sumcast\nVersion: {version}\n"
    )
    lines = []
    for group, points in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
