"""`sumcast agent install`: take in the authority's files, and say what they mean for the plant."""

from pathlib import Path

from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.install import install
from sumcast_agent.cli.concerns import own_concerns, policy_refusal
from sumcast_agent.config import load_config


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
        warnings += [
            each.message for each in own_concerns(config.id, done.roster, done.revocations)
        ]
        for product in done.roster.federation.products:
            if refusal := policy_refusal(config, done.roster.federation, product):
                warnings.append(f"The plant's policy refuses {product}, under {refusal}.")
    return done.report, warnings
