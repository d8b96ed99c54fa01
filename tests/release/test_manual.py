"""The examples in a release's own manual still run, in the working tree.

Commands are taken from its pages. Only placeholders and addresses are changed, the latter to free
ports on loopback. Those for containers, `make` and `pip` are not run.
"""

import csv
import json
import re
import shlex
import shutil
import textwrap
import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from sumcast_harness.synthetic import write_federation
from tests.release.nodes import Nodes, assert_same_rows, fingerprint_in
from tests.release.versions import NEW, RELEASES
from tests.support.deployment import COORDINATOR, free_addresses, read_rows, sumcast

AGGREGATOR = "docs/deploy-aggregator.md"
PLANT = "docs/deploy-plant.md"
FEDERATION = "docs/federation-file.md"
BACKTEST = "docs/backtest.md"

FIRST, *LATER = RELEASES
first_release_only = pytest.mark.parametrize("release", [FIRST], indirect=True)
"""Later manuals have other examples in these places."""
later_releases_are_slow = pytest.mark.parametrize(
    "release",
    [FIRST, *(pytest.param(name, marks=pytest.mark.slow) for name in LATER)],
    indirect=True,
)


class Manual:
    """The pages of a release."""

    def __init__(self, release):
        self.text = release.page
        docs = sorted(release.source.glob("docs/*.md"))
        self.pages = ["README.md", *(f"docs/{page.name}" for page in docs)]

    def blocks(self, page, language):
        found = re.findall(rf"(?ms)^ *```{language}\n(.*?)^ *```", self.text(page))
        return [textwrap.dedent(block) for block in found]

    def command(self, page, start, changes=None):
        """The arguments of the first line that begins `sumcast START`, with words replaced."""
        text = self.text(page).replace("\\\n", " ")
        line = re.search(rf"(?m)^[ $]*sumcast ({re.escape(start)}\b[^&>\n]*)", text)[1]
        # Options in square brackets may be left out.
        words = [word for word in shlex.split(line, comments=True) if not word.startswith("[")]
        changes = changes or {}
        assert changes.keys() <= set(words)
        return [changes.get(word, word) for word in words]


@pytest.fixture
def manual(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Manual(release)


def made_up_files(**options):
    """Write synthetic plants below `made`, and return a function that copies one's file."""
    Path("made").mkdir()
    write_federation(Path("made"), **{"wind": 3, "pv": 0, "history_days": 12, "days": 1} | options)

    def copy(source, target):
        Path(target).parent.mkdir(exist_ok=True)
        shutil.copy(f"made/{source}", target)

    return copy


def header(path):
    with Path(path).open(encoding="utf-8") as file:
        return next(csv.reader(file))


def key_paths(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        if isinstance(value, dict):
            yield from key_paths(value, (*above, key))


def test_python_examples_run(manual):
    examples = [(page, code) for page in manual.pages for code in manual.blocks(page, "python")]
    assert len(examples) >= 10
    for page, code in examples:
        exec(compile(code, f"released {page}", "exec"), {})


def test_examples_of_a_plants_settings_are_valid(manual):
    pages = [page for page in manual.pages if page not in (FEDERATION, BACKTEST)]
    examples = [block for page in pages for block in manual.blocks(page, "toml")]
    examples = [example for example in examples if "plants" not in tomllib.loads(example)]
    assert len(examples) >= 3
    NEW.run("agent", "init", "node", "--id", "hilltop", "--coordinator", "127.0.0.1:7450")
    settings = Path("node/agent.toml")
    required = tomllib.loads(settings.read_text())
    for example in examples:
        settings.write_text(tomli_w.dumps(required | tomllib.loads(example)))
        NEW.run("agent", "status", "node")


def test_every_model_is_accepted_with_its_options(manual):
    section = manual.text("docs/models.md").split("\n## Models\n")[1].split("\n## ")[0]
    models = re.findall(r"(?m)^\| `([a-z-]+)` \|.*\|(.*)\|$", section)[1:]
    assert len(models) >= 5
    made_up_files()
    table = tomllib.loads(Path("made/federation.toml").read_text())
    for model, options in models:
        defaults = tomllib.loads("\n".join(re.findall(r"`(\w+ = .*?)`", options)))
        table["plants"][0] |= {"model": model, "model_options": defaults}
        Path("made/federation.toml").write_text(tomli_w.dumps(table))
        NEW.run("init", "made/federation.toml", "--out", model)


def test_inspect_reads_the_example_as_it_did(release, manual):
    export = "tests/shared/data/exports/semicolons-autumn-clock-change.csv"
    shutil.copy(release.source / export, "park.csv")
    command = manual.command("docs/data.md", "inspect")
    NEW.run(*command)
    assert NEW.run(*command, "--csv").stdout == release.run(*command, "--csv").stdout


def test_reconcile_gives_the_example_the_same_answer(release, manual):
    page = "docs/reconciliation.md"
    table = re.search(r"(?m)^    time,node,base_mw\n(    .*\n)+", manual.text(page))[0]
    Path("forecasts.csv").write_text(textwrap.dedent(table))
    plants = [{"id": name, "kind": "wind", "capacity_mw": 30} for name in "ab"]
    federation = {"day_ahead": {"method": "ols"}, "plants": plants}
    Path("federation.toml").write_text(tomli_w.dumps(federation))
    command = manual.command(page, "reconcile")
    found, released = (read_rows(version.run(*command).stdout) for version in (NEW, release))
    assert_same_rows(found, released)


@later_releases_are_slow
def test_the_backtest_guide_leads_to_results_with_every_released_column(release, manual):
    (example,) = manual.blocks(BACKTEST, "toml")
    names = [plant["id"] for plant in tomllib.loads(example)["plants"]]
    copy = made_up_files(wind=len(names))
    for k, name in enumerate(names, start=1):
        copy(f"wind-{k}/power.csv", f"data/{name}.csv")
        copy(f"wind-{k}/weather.csv", f"data/{name}-weather.csv")
    Path("federation.toml").write_text(example)
    NEW.run(*manual.command(BACKTEST, "inspect"))
    sumcast(*manual.command(BACKTEST, "simulate"), "--engine", "inline")
    assert "base shares" in NEW.run(*manual.command(BACKTEST, "agent ledger")).stdout

    release.run("simulate", "federation.toml", "--out", "released", "--engine", "inline")
    for file in Path("released").iterdir():
        assert Path("out", file.name).exists()
    for name in ("forecasts.csv", "scores.csv"):
        columns = header(f"released/{name}")
        assert header(f"out/{name}")[: len(columns)] == columns
    found, released = (json.loads(Path(f, "summary.json").read_text()) for f in ("out", "released"))
    assert set(key_paths(released)) <= set(key_paths(found))

    # The results' folder holds the release's nodes, which a new run must clear away.
    places = {"FEDERATION.toml": "federation.toml", "DIR": "released"}
    sumcast(*manual.command("docs/privacy.md", "audit", places))
    assert Path("released/audit.html").exists()


@first_release_only
def test_the_pilot_runs_on_the_example_federation_file(manual):
    today = datetime.now(UTC).date()
    copy = made_up_files(wind=2, pv=1, start=today - timedelta(1), days=5)
    copy("wind-1/power.csv", "a/power.csv")
    copy("wind-1/weather.csv", "a/weather.csv")
    copy("wind-2/weather.csv", "b/weather.csv")
    Path("c").mkdir()
    files = {"wind-1": ["a/power.csv"], "wind-2": ["b/scada-1.csv"]}
    files["pv-1"] = ["c/power.csv", "c/vendor.csv"]
    for plant, targets in files.items():
        power = pd.read_csv(f"made/{plant}/power.csv", index_col="time").power_mw
        power *= 9 / power.max()
        if plant == "wind-2":
            power = (1000 * power).rename("Active power")
        for target in targets:
            power.to_csv(target)
    Path("federation.toml").write_text(*manual.blocks(FEDERATION, "toml"))

    NEW.run(*manual.command(AGGREGATOR, "init"))
    with Nodes("pilot") as nodes:
        nodes.use_free_ports()
        start_as_written(nodes, manual, AGGREGATOR, "pilot/coordinator")
        rows = read_rows(NEW.run(*manual.command(AGGREGATOR, "coordinator issue pilot")).stdout)
        assert {row["status"] for row in rows} == {"ok"}
        route = re.search(r"curl 'http://[\d.:]+(.*)'", manual.text("docs/http-api.md"))[1]
        assert read_rows(nodes.get(route)) == rows


def start_as_written(nodes, manual, agent_page, hub):
    """Start the nodes, having checked that this is done by the guides' own `run` commands."""
    assert manual.command(AGGREGATOR, f"coordinator run {hub}")[2:] == [
        str(nodes.folder(COORDINATOR))
    ]
    folders = {str(nodes.folder(plant)) for plant in nodes.plants}
    assert set(manual.command(agent_page, "agent run")[2:]) <= folders
    nodes.start(NEW, (NEW, nodes.plants))


@later_releases_are_slow
def test_the_enrolment_guides_lead_to_an_issue(manual):
    copy = made_up_files(start=date(2025, 6, 1))
    copy("wind-1/power.csv", "scada/power.csv")
    copy("wind-1/weather.csv", "weather.csv")
    loopback = {"sumcast.example.org:7450": free_addresses(1)[0]}
    folders = {COORDINATOR: "hub", "hilltop": "node", "second": "second", "third": "third"}
    table = tomllib.loads(Path("made/federation.toml").read_text())
    for plant, name in zip(table["plants"], list(folders)[1:], strict=True):
        plant["id"] = name
    if "--guarded" in manual.command(PLANT, "agent init"):
        table["guarded"] = True
    Path("federation.toml").write_text(tomli_w.dumps(table))

    def run(page, start, changes=None):
        return NEW.run(*manual.command(page, start, changes))

    trust = {"AUTHORITY_FINGERPRINT": fingerprint_in(run(AGGREGATOR, "ca init"))}
    run(PLANT, "inspect")
    for node, folder in folders.items():
        if node == COORDINATOR:
            request = run(AGGREGATOR, "coordinator init", loopback)
        else:
            request = run(PLANT, "agent init", loopback | {"node": folder, "hilltop": node})
        shutil.copy(f"{folder}/request.csr", "request.csr")
        run(AGGREGATOR, "ca approve", {"REQUEST_FINGERPRINT": fingerprint_in(request)})
        shutil.copy(f"ca/issued/{node}.crt", ".")
    run(AGGREGATOR, "ca sign")
    shutil.copy("ca/federation.signed", ".")
    run(AGGREGATOR, "coordinator install", trust)
    for node in list(folders)[1:]:
        run(PLANT, "agent install", trust | {"node": folders[node], "hilltop.crt": f"{node}.crt"})

    with Nodes(".", folders) as nodes:
        nodes.use_free_ports()
        start_as_written(nodes, manual, PLANT, "hub")
        rows = read_rows(run(AGGREGATOR, "coordinator issue hub").stdout)
        assert {row["status"] for row in rows} == {"ok"}
        assert "hilltop" in run(AGGREGATOR, "coordinator status").stdout
        nodes.wait(Path("node/forecasts.csv").exists, "the plant's own forecasts")


@pytest.mark.slow
@first_release_only
def test_the_readme_leads_to_two_reports(manual):
    for name in ("demo", "simulate"):
        sumcast(*manual.command("README.md", name))
    assert len(list(Path().glob("*/report.html"))) == 2
