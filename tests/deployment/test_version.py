"""One version number shows everywhere."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from sumcast import __version__
from tests.support.deployment import COORDINATOR, Deployment, small_federation, sumcast_here

ROOT = Path(__file__).parents[2]
ROLES = {COORDINATOR: "coordinator", "wind-1": "agent"}


def test_the_command_and_the_package_have_the_version():
    assert sumcast_here("--version").stdout == f"sumcast {__version__}\n"
    assert WheelBuilder(str(ROOT)).metadata.version == __version__


def test_every_image_tag_is_the_version():
    files = [path for name in ("docker", "docs") for path in (ROOT / name).rglob("*")]
    texts = [path.read_text(errors="ignore") for path in files if path.is_file()]
    assert set(re.findall(r"\bsumcast:(\d+\.[\d.]+)", "\n".join(texts))) == {__version__}


def test_status_tells_the_installed_version_from_the_running_one(tmp_path):
    def shown(node):
        command = (ROLES[node], "status", nodes.folder(node))
        status = json.loads(sumcast_here(*command, "--json").stdout)
        assert status["version"] == __version__
        line = re.search(r"(?m)^Version: (.*)", sumcast_here(*command).stdout)[1]
        return status["running_version"], line

    def as_if_started_by(node, version):
        with closing(sqlite3.connect(nodes.folder(node) / "state.db", timeout=60)) as sql, sql:
            sql.execute("UPDATE settings SET value = ? WHERE name = 'version'", (version,))

    with Deployment.init(small_federation(tmp_path / "data"), tmp_path / "nodes") as nodes:
        nodes.start_coordinator()
        nodes.start_agents("wind-1")
        nodes.wait_online()
        for node in ROLES:
            assert shown(node) == (__version__, __version__)
            as_if_started_by(node, b"0.2.9")
            advice = f"{__version__} is installed, but the node runs 0.2.9. Restart it."
            assert shown(node) == ("0.2.9", advice)
        for node in ROLES:
            nodes.kill(node)
            assert shown(node) == (None, __version__)
