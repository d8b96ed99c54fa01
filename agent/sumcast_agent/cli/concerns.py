"""What a signed file means for this plant, as `status` and `install` both tell it."""

from sumcast.config.exposure import exposure_warnings
from sumcast.config.federation import Federation
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import Roster
from sumcast.wire.errors import RefusedError
from sumcast_agent.config import AgentConfig
from sumcast_agent.egress.policy import check_product
from sumcast_agent.egress.standing import Standing


def own_warnings(plant: str, roster: Roster, revocations: Revocations) -> list[str]:
    """The file's end, revoked keys that stop the plant, and sums that hide it poorly."""
    warnings = roster.warnings()
    if revocations.bars_coordinator(roster):
        warnings.append(
            "The coordinator's key is revoked, so the agent does not connect. "
            "Install a signed federation file that names its new key."
        )
    if plant in revocations.plants(roster):
        warnings.append(
            "This plant's keys are revoked, by the newest list that it has seen. "
            "Unless the authority has since reinstated them, make new ones."
        )
    return warnings + exposure_warnings(roster.federation, plant)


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
