"""One audit, from the federation file to its result files."""

from dataclasses import replace
from pathlib import Path

from rich.console import Console

from sumcast.config.federation import load_federation
from sumcast.core.errors import InputError
from sumcast_harness.audit.attacks import LEAST_SLOTS, Split
from sumcast_harness.audit.findings import Findings, examine
from sumcast_harness.audit.hostile.run import examine_hostile
from sumcast_harness.audit.output import AUDIT_FILES, write_audit
from sumcast_harness.audit.recording import Recording
from sumcast_harness.audit.views import Views
from sumcast_harness.nodes import check_runnable
from sumcast_harness.progress import progress_bar
from sumcast_harness.results import write_results
from sumcast_harness.simulation import simulate
from sumcast_harness.simulation.plan import delivery_days, read_actuals
from sumcast_harness.simulation.sources import with_copies


def run_audit(
    path: Path, out: Path, console: Console | None = None, *, hostile: bool = False
) -> Findings:
    """Simulate the federation file at `path`, attack it, and write all results into `out`.

    With `hostile`, a coordinator that deviates then tries its strategies on fresh agents.
    """
    console = console or Console(quiet=True)
    federation = load_federation(path)
    check_runnable(federation, path)
    copied = with_copies(federation, path, out, console)
    federation = copied[0]
    actuals, _ = read_actuals(federation)
    start, stop = federation.grid.first_slots(delivery_days(federation, actuals, path)).tolist()
    if stop - start < LEAST_SLOTS:
        raise InputError(
            f"{path}: the backtest has {stop - start} steps, which is too little for an audit to "
            f"learn from. Move backtest.start or backtest.end so that it has {LEAST_SLOTS} or more."
        )

    recording = Recording()
    backtest = simulate(path, out, recording, console=console, copied=copied)
    for name in AUDIT_FILES:  # An earlier audit must not pass for one of these results.
        (out / name).unlink(missing_ok=True)
    write_results(backtest, out)

    split = Split.of(start, stop, recording.fits.values())
    views = Views(federation, recording, actuals, split.slots)
    with progress_bar("auditing parties", console) as advance:
        findings = examine(federation, views, split, advance)
    if not (findings.table["target"] == "measurement").any():
        raise InputError(
            f"{path}: no plant has enough measurements in the backtest for an audit to learn "
            "from. Move backtest.start and backtest.end to days that the power files cover."
        )
    if hostile:
        with progress_bar("trying hostile strategies", console) as advance:
            findings = examine_hostile(federation, views, findings, out, advance)
    findings = replace(findings, notes=[*findings.notes, *backtest.all_notes])
    write_audit(findings, federation, out)
    return findings
