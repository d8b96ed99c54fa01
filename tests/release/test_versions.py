"""The other tests here mean something only if a release really runs its own code."""

import os
import tomllib
from pathlib import Path

import pytest

from tests.release.versions import NEW, ROOT, Release


def test_a_release_cannot_reach_the_working_tree(release, monkeypatch):
    tree = {Path(origin).parents[1] for origin in NEW.probe("origins")["packages"]}
    assert {folder.parent for folder in tree} == {ROOT}
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, tree)))
    monkeypatch.chdir(ROOT / "shared")

    found = release.probe("origins")
    assert {Path(origin).parents[2] for origin in found["packages"]} == {release.source}
    assert tree.isdisjoint(map(Path, found["path"]))
    project = tomllib.loads(release.page("pyproject.toml"))["project"]
    assert found["commands"] == project["entry-points"]["sumcast.commands"]
    assert release.commit in release.run("--version").stdout
    assert release.commit not in NEW.run("--version").stdout


def test_a_clone_without_the_release_fails_and_says_what_to_do(tmp_path):
    with pytest.raises(pytest.fail.Exception, match="git fetch --unshallow"):
        Release("0" * 40, tmp_path)
