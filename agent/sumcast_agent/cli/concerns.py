"""What a signed file and the latest issues mean for this plant, for `status` and `install`."""

from collections.abc import Iterator, Mapping
from typing import Any

from sumcast.config.federation import Federation
from sumcast.core.grid import iso
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import Roster
from sumcast.monitoring.concerns import Concern, Kind, each_of, expiries
from sumcast_agent.config import AgentConfig
from sumcast_agent.egress.policy import check_product
from sumcast_agent.egress.revocation import Standing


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


def standing_refusal(plant: str, roster: Roster, revocations: Revocations) -> str | None:
    """The rule and the cause, if the plant shares nothing whatever its policy."""
    standing = Standing(plant, roster, revocations)
    try:
        standing.check_coordinator()
        standing.check_sharing()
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
