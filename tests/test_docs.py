"""The manual's examples run, its links lead somewhere, and its references are complete."""

import inspect
import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

from sumcast.config.federation import (
    Backtest,
    FederationFile,
    GroupEntry,
    PlantEntry,
    load_federation,
)
from sumcast.config.node import Destination
from sumcast.config.origin import Origin
from sumcast.config.plant import Policy
from sumcast.config.products import DayAhead, Intraday
from sumcast.config.source import Source
from sumcast.core.refusals import RULES
from sumcast.protocol.kinds import KINDS, Kind
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.config import AgentConfig
from sumcast_agent.egress.disclosure import table as disclosed
from sumcast_coordinator.config import CoordinatorConfig
from sumcast_coordinator.coordinator import Coordinator
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import SUMCAST, free_addresses, sumcast

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text(page))


@pytest.mark.parametrize(
    ("page", "number"), [(page, k) for page in PAGES for k in range(len(blocks(page, "python")))]
)
def test_python_examples_run(page, number, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(blocks(page, "python")[number], page, "exec"), names)
    assert len(names) > 1


def test_the_guide_leads_from_files_to_a_backtest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_federation(tmp_path / "made", wind=4, pv=0, history_days=20, days=1)
    Path("data").mkdir()
    for k, name in enumerate(("north", "east", "south", "west"), start=1):
        shutil.copy(f"made/wind-{k}/power.csv", f"data/{name}.csv")
        shutil.copy(f"made/wind-{k}/weather.csv", f"data/{name}-weather.csv")
    Path("federation.toml").write_text(*blocks("backtest.md", "toml"))
    outputs = [sumcast(*shlex.split(line)[1:]).stdout for line in blocks("backtest.md", "sh")]
    assert "Mean plant" in outputs[1]
    assert "base shares" in outputs[2]
    names = {"forecasts.csv", "scores.csv", "summary.json", "report.html", "nodes"}
    assert {path.name for path in Path("out").iterdir()} == names


def follow(page, changes=()):
    """Run a page's commands in one shell, on a smaller federation in place of the demo's."""
    write_federation(Path("out/input"), wind=3, pv=3, history_days=12, days=2, gate="14h")
    script = "".join(blocks(page, "sh"))
    for old, new in changes:
        assert old in script
        script = script.replace(old, new)
    start = f'sumcast() {{ {shlex.join(SUMCAST)} "$@"; }}\nset -e\n'
    with Path("output").open("w") as output:
        shell = subprocess.Popen(["bash", "-c", start + script], stdout=output, process_group=0)
    try:
        assert shell.wait(300) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    return Path("output").read_text()


def test_a_plant_operator_gets_a_forecast_a_ledger_and_a_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(*blocks("start-plant.md", "toml"))
    copy = "cp out/input/wind-1/*.csv .; sumcast inspect power"
    backtest = "simulate out/input/federation.toml --engine inline"
    output = follow("start-plant.md", [("sumcast inspect power", copy), ("demo", backtest)])
    assert Path("mine/report.html").exists()
    assert " shares," in output
    # The page shows only the last entries, which may be of other sums.
    assert "base shares" in sumcast("agent", "ledger", "out/nodes/wind-1").stdout
    assert "sumcast agent install node" in output


def test_an_aggregator_gets_an_issue_from_a_pilot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ports = "--out pilot --address {} --http {}".format(*free_addresses(2))
    output = follow("start-aggregator.md", [("sumcast demo --out out", ""), ("--out pilot", ports)])
    for node in ("total", "wind-1"):
        assert len(re.findall(rf"(?m)^day-ahead,2025-10-20T09.*,{node},.*,ok,", output)) == 24


def test_the_example_federation_file_is_valid(tmp_path):
    path = tmp_path / "federation.toml"
    path.write_text(*blocks("federation-file.md", "toml"))
    federation = load_federation(path)
    federation.check_can_federate(path)
    assert list(federation.products) == ["day-ahead", "intraday"]


@pytest.mark.parametrize(
    ("page", "tables"),
    [
        (
            "federation-file.md",
            [FederationFile, DayAhead, Intraday, Backtest, GroupEntry, PlantEntry],
        ),
        ("deploy-plant.md", [AgentConfig, Policy]),
        ("deploy-aggregator.md", [CoordinatorConfig]),
        ("operations.md", [Destination]),
        ("data.md", [Source]),
        ("sources.md", [Origin]),
    ],
)
def test_every_key_is_documented(page, tables):
    keys = {key for table in tables for key in table.model_fields}
    if page == "data.md":
        keys -= set(Origin.model_fields)
    assert {key for key in keys if not re.search(rf"`\[?{key}\b", text(page))} == set()


def test_the_python_page_lists_exactly_the_public_names():
    rows = re.findall(r"(?m)^\| `(sumcast[\w.]*)` \| (.*?) \|", text("python-api.md"))
    assert len(rows) == 6
    for module, names in rows:
        assert set(re.findall(r"\w+", names)) == set(import_module(module).__all__)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = PAGES[page].parent / target if target else PAGES[page]
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page == "README.md" or f"docs/{page}" in text("README.md")


def test_the_plant_guide_explains_exactly_the_refusal_rules():
    section = text("deploy-plant.md").split("\n## Refusals\n")[1].split("\n## ")[0]
    assert sorted(re.findall(r"(?m)^\| `(.*?)` \|", section)) == sorted(RULES)


def test_the_steps_of_a_run_are_numbered_alike_in_the_manual_and_the_code():
    section = text("architecture.md").split("\n## A run\n")[1].split("\n## ")[0]
    steps = re.findall(r"(?m)^(\d)\. \*\*(\w+)", section)
    assert steps == re.findall(r"# (\d)\. (\w+)", inspect.getsource(Coordinator.run))
    modules = ("measurements", "signals", "base", "reconcile", "publish")
    docstrings = (import_module(f"sumcast_coordinator.run.{name}").__doc__ for name in modules)
    assert [docstring.split()[1] for docstring in docstrings] == [number for number, _ in steps]


def test_the_privacy_page_lists_each_kind_of_sum_as_it_is_declared():
    section = text("privacy.md").split("\n## Who learns what\n")[1].split("\n## ")[0]
    listed = re.findall(r"(?m)^\| `(\w+)` \| .*? \| (.*?) \| (.*?) \| (yes|no) \|$", section)
    assert listed == [
        (kind.label, rules.reader.value, rules.once.value, "yes" if rules.guardable else "no")
        for kind, rules in KINDS.items()
    ]
    assert set(KINDS) == set(Kind) == set(pb.Kind.values()) - {pb.KIND_UNSPECIFIED}


def test_the_privacy_page_lists_the_noise_as_it_is_declared():
    section = text("privacy.md").split("\n### Noise\n")[1].split("\n#")[0]
    terms = [each for each in vars(disclosed).values() if isinstance(each, disclosed.NoiseTerm)]
    expected = []
    for term in terms:
        on = [r.what.lower() for r in disclosed.TABLE if term in (*r.plain, *(r.guarded or ()))]
        plain = any(term in row.plain for row in disclosed.TABLE)
        assert on, f"nothing carries {term.name}"
        cells = (term.name.capitalize(), f"{term.size:.0%} of {term.of}", ", ".join(on))
        expected.append(f"| {' | '.join(cells)} | {'yes' if plain else 'no'} |")
    assert re.findall(r"(?m)^\|.* (?:yes|no) \|$", section) == expected
    assert {row.kind for row in disclosed.TABLE} == {None, *Kind}


def test_the_privacy_pages_reading_list_has_all_that_decides_what_leaves():
    section = text("privacy.md").split("\n## Reading the code\n")[1].split("\n## ")[0]
    rows = "".join(re.findall(r"(?m)^\| (.*?) \|", section))
    listed = [ROOT / path for path in re.findall(r"`(.*?)`", rows)]
    assert all(path.exists() for path in listed)

    def imports(file):
        return set(re.findall(r"(?m)^\s*(?:from|import) ([\w.]+)", file.read_text("utf-8")))

    needed = {
        Path(import_module(name).__file__).resolve()
        for file in (ROOT / "agent/sumcast_agent/egress").rglob("*.py")
        for name in imports(file)
        if name.startswith("sumcast")
    }
    network = {"grpc", "socket", "http.client", "urllib.request", "asyncssh", "sqlalchemy"}
    files = (file for folder in ("agent", "shared") for file in (ROOT / folder).rglob("*.py"))
    needed |= {file for file in files if imports(file) & network}
    assert not [file for file in needed if not any(map(file.is_relative_to, listed))]
