"""What a signed file and the latest issues mean for this plant, for `status` and `install`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sumcast.config.federation import Federation
from sumcast.core.grid import iso
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.install import install
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import Roster
from sumcast.monitoring.concerns import Concern, Kind, each_of, expiries
from sumcast_agent.config import AgentConfig, load_config
from sumcast_agent.egress.policy import check_product
from sumcast_agent.egress.revocation import RevocationCheck


def own_concerns(plant: str, roster: Roster, revocations: Revocations) -> list[Concern]:
    """The file's end, revoked keys that stop the plant, and sums that hide it poorly."""
    revoked = []
    if revocations.bars_coordinator(roster):
        revoked.append(
            "The coordinator's key is revoked, so the agent does not connect. "
            "Install a signed federation file that names its new key."
        )
    if plant in revocations.plants(roster):
        revoked.append(
            "This plant's keys are revoked, by the newest list that it has seen. "
            "Unless the authority has since reinstated them, make new ones."
        )
    exposure = each_of(Kind.EXPOSURE, roster.exposure_of(plant))
    return expiries(roster.warnings()) + each_of(Kind.KEYS, revoked) + exposure


def issue_concerns(product: str, state: Mapping[str, Any], due: int | None) -> Iterator[Concern]:
    """What is wrong with a product's latest issue. `due` is the time of a missing one."""
    issue = f"{product} issue of {state['issued']}"
    if due:
        yield Concern(Kind.MISSING_ISSUE, f"The {product} issue of {iso(due)} is missing.", product)
    elif state["status"] in ("alone", "estimated"):
        why = f" The plant refuses, under {state['refusal']}" if state["refusal"] else ""
        message = f"The plant had no part in the federation's {issue}, and forecast alone.{why}"
        yield Concern(Kind.LEFT_OUT, message, product)
    elif state["status"] == "unreconciled":
        yield Concern(Kind.RUN, f"The plant's forecast in the {issue} was not reconciled.")
    elif state["status"] == "fallback":
        yield Concern(Kind.RUN, f"The {issue} fell back to a simpler model, as data was lacking.")


def revocation_refusal(plant: str, roster: Roster, revocations: Revocations) -> str | None:
    """The rule and the cause, if the plant shares nothing whatever its policy."""
    revocation = RevocationCheck(plant, roster, revocations)
    try:
        revocation.check_coordinator()
        revocation.check_sharing()
    except RefusedError as refusal:
        return f"{refusal.rule}: {refusal}"
    return None


def policy_refusal(config: AgentConfig, federation: Federation, product: str) -> str | None:
    """The rule and the cause, if the plant's policy refuses this product."""
    try:
        check_product(config.policy, federation, config.id, product)
    except RefusedError as refusal:
        return f"{refusal.rule}: {refusal}"
    return None


def install_files(folder: Path, files: list[Path], authority: str | None) -> tuple[str, list[str]]:
    """Returns what was done, and warnings. A file that the policy refuses is installed too."""
    config = load_config(folder)
    done = install(folder, Identity("plant", config.id), files, authority)
    warnings = []
    if done.revocations.pem and done.revocations.serial is None:
        warnings.append(
            "The revocation list names no keys, so it tells an agent nothing. "
            "Have the authority upgrade Sumcast and run `sumcast ca revoke` again."
        )
    if done.roster and config.id in done.roster.keys:
        warnings += done.roster.weakening_of(config.id, done.before)
        warnings += [
            each.message for each in own_concerns(config.id, done.roster, done.revocations)
        ]
        for product in done.roster.federation.products:
            if refusal := policy_refusal(config, done.roster.federation, product):
                warnings.append(f"The plant's policy refuses {product}, under {refusal}.")
    return done.report, warnings
