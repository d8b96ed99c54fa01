"""Shares, seals, noise and the signed file, made from fixed keys and fixed numbers.

Each function returns plain JSON. `record.py` says how the frozen answers were made.
"""

import json
from datetime import UTC, datetime
from hashlib import sha256
from types import SimpleNamespace

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.config.federation import Federation
from sumcast.enrolment.roster import sign_roster, verify_roster
from sumcast.privacy import field, randomness, shamir
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.teams import subtotal_context
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.egress.disclosure.noise import Noise
from tests.support.plants import HOUR, NOW, PLANTS, block, column, topic

SECRET = bytes(range(32))
AUTHORITY_KEY = ec.derive_private_key(int.from_bytes(SECRET, "big"), ec.SECP256R1())
SEALING_KEYS = {p: X25519PrivateKey.from_private_bytes(sha256(p.encode()).digest()) for p in PLANTS}
PUBLIC_KEYS = {plant: key.public_key().public_bytes_raw() for plant, key in SEALING_KEYS.items()}
SENDER = "p4"
FILES = ("format 1", "format 2", "format 2, guarded")
_EXPIRES = datetime(2100, 1, 1, tzinfo=UTC)


def noise_of(secret, backtest_seed=None):
    """The sender's source of noise. Only this function knows how an agent makes one."""
    config = SimpleNamespace(backtest_seed=backtest_seed)
    return Noise(SimpleNamespace(id=SENDER, config=config, federation=federation(FILES[0])), secret)


def federation(file):
    """Five plants. Naming an owner takes format 2, and so does guarding."""
    plants = [{"id": p, "kind": "wind", "capacity_mw": 10 + k} for k, p in enumerate(PLANTS)]
    if file != "format 1":
        plants[0]["owner"] = "Ørsted"
    table = {"plants": plants, "day_ahead": {"gate": "0h"}, "intraday": {"horizons": 2}}
    return Federation.model_validate(table | {"guarded": "guarded" in file})


def shares():
    """Fixed point, and Shamir's shares. From 50 numbers on, the first t are drawn from seeds."""
    found = {"seeds": [shamir.seed(SECRET, place).hex() for place in range(2)]}
    for threshold, members, size in [(1, 3, 2), (2, 7, 2), (1, 4, 49), (1, 4, 50), (2, 5, 50)]:
        secret = field.encode(np.arange(size) / 32 - 0.75, 40)
        parts = [secret, *shamir.split(secret, threshold, members, SECRET)]
        name = f"{size} numbers, then {members} shares of degree {threshold}"
        found[name] = [brief(field.to_bytes(part)) for part in parts]
    return found


def keyed_randomness():
    """The draws that all noise is made from."""
    issues = np.array([NOW, NOW + HOUR])
    slot = NOW // HOUR
    return {
        "derive": randomness.derive(SECRET, b"one", b"", b"three").hex(),
        "residues": brief(field.to_bytes(randomness.random_residues(SECRET, (2, 2)))),
        "uniform": randomness.uniform(SECRET, issues, 2).tolist(),
        "dither": randomness.dither(SECRET, issues, 2).tolist(),
        "white": randomness.white_noise(SECRET, slot, slot + 4).tolist(),
        "white, across 1970": randomness.white_noise(SECRET, -2, 2).tolist(),
        "slow": randomness.slow_noise(SECRET, slot, slot + 4, 0.9).tolist(),
    }


def noise():
    """The first draws for each purpose that an agent has."""
    source = noise_of(SECRET)
    slots = NOW // HOUR + np.arange(4)
    found = {"a backtest's key": noise_of(SECRET, backtest_seed=7).veil("power", slots)}
    for product in ("day-ahead", "intraday"):
        for kind, label in ((pb.KIND_BASE, "base"), (pb.KIND_REHEARSAL, "rehearsal")):
            message = topic(kind, NOW, NOW + 24 * HOUR, product=product)
            asked = Topic(message, federation(FILES[0]))
            found[f"dither of {label} {product}"] = source.dither(asked)
            if product == "day-ahead":
                found[f"far {label}"] = source.white(f"far {label}", asked.batch)
        for purpose in ("variance", "down", "up"):
            found[f"{purpose} {product}"] = source.between(0.5, 1, purpose, asked.batch)
    for series in ("power", "weather", "day-ahead error", "day-ahead forecast", "day-ahead speed"):
        found[f"veil {series}"] = source.veil(series, slots)
    by_horizon = [f"dither {label} {h}" for label in ("base", "rehearsal") for h in range(2)]
    for purpose in ("gap", "day-ahead", "stale day-ahead", "stale intraday", *by_horizon):
        found[purpose] = source.broad(purpose, slots)
    return {name: draws[:4].tolist() for name, draws in found.items()}


def requests(file):
    """A request of each kind that the federation sums, as a checked topic and a message."""
    settings = federation(file)
    seats = {"committee": PLANTS[: settings.seats]}
    wanted = {"wanted": pack([1.0, 0.0])}
    asked = {
        "count": (topic(pb.KIND_COUNT, NOW, NOW + HOUR, **seats), {}),
        "measurement": (topic(pb.KIND_MEASUREMENT, NOW, NOW + HOUR, **seats), wanted),
        "base": (topic(pb.KIND_BASE, product="intraday", **seats), {}),
        "rehearsal": (topic(pb.KIND_REHEARSAL, **seats), {}),
        "signal": (topic(pb.KIND_SIGNAL, **seats), column([0.5] * len(PLANTS))),
        "moments": (block(), {}),
    }
    if not settings.guarded:
        delta = topic(pb.KIND_DELTA, attempt=3, round=2, **seats)
        asked["delta"] = (delta, {"final_prices": pack([0.5, -0.25])})
    return {
        kind: (Topic(message, settings), pb.Share(topic=message, fit=NOW, **terms))
        for kind, (message, terms) in asked.items()
    }


def conditions(checked, request):
    """Between them, the kinds of sum use every field."""
    return pb.Conditions(
        min_plants=3,
        terms=checked.terms(request),
        helps=[0, 2] if request.topic.kind == pb.KIND_SIGNAL else [],
        deputies=SECRET if request.topic.kind == pb.KIND_BASE else b"",
    )


def sealer(plant):
    return Sealer("authority/sumcast", plant, SEALING_KEYS[plant], PUBLIC_KEYS)


def seal(checked, request):
    """The sender's sealed shares of some fixed numbers, in hex. Each seal has a fresh nonce."""
    values = (np.arange(checked.size(SENDER)) % 7 + 1) / 8
    if request.topic.kind != pb.KIND_MOMENTS:
        values = values.reshape(checked.shape)
    stated = conditions(checked, request)
    sent = exchange.share(checked, SENDER, values, stated, sealer(SENDER), SECRET, seeds=True)
    return [each.hex() for each in sent.sealed]


def unseal(checked, request, sealed):
    """The shares that the first members find in those seals."""
    found = []
    for member, each in zip(request.topic.committee, sealed, strict=False):
        stated = conditions(checked, request)
        parcel = pb.Parcel(sender=SENDER, conditions=stated, sealed=bytes.fromhex(each))
        found.append(brief(exchange.unseal(checked, [parcel], sealer(member))[SENDER]))
    return found


def seals():
    """For each file and kind of sum: what a seal binds, and the shares inside."""
    found = {"mask key": sealer("p0").mask_key("p1").hex()}
    for file in FILES:
        for kind, (checked, request) in requests(file).items():
            stated = conditions(checked, request)
            found[f"{file}: {kind}"] = {
                "topic digest": checked.digest.hex(),
                "terms": checked.terms(request).hex(),
                "share context": checked.share_context(SENDER, stated).hex(),
                "answer context": brief(checked.answer_context()),
                "subtotal context": brief(subtotal_context(checked, PLANTS[3:], stated)),
                "shares": unseal(checked, request, seal(checked, request)),
            }
        checked, _ = requests(file)["moments"]
        ones = field.to_bytes(np.ones((3, len(checked.slots)), dtype=np.int64))
        masked = exchange.multiply(checked, "p1", dict.fromkeys(PLANTS, ones), sealer("p1"))
        found[f"{file}: masked products"] = brief(field.to_bytes(masked))
    return found


def authority():
    """A certificate for `AUTHORITY_KEY` in PEM. Only its key matters to a signed file."""
    name = x509.Name.from_rfc4514_string("CN=authority")
    start = datetime(2024, 1, 1, tzinfo=UTC)
    builder = x509.CertificateBuilder(name, name, AUTHORITY_KEY.public_key(), 1, start, _EXPIRES)
    certificate = builder.sign(AUTHORITY_KEY, hashes.SHA256())
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def sign(file):
    """A signed federation file, as parsed JSON. Each signature is different."""
    expires = _EXPIRES if "guarded" in file else None
    return json.loads(sign_roster(federation(file), 7, "hub", PUBLIC_KEYS, AUTHORITY_KEY, expires))


def read_signed(document, certificate):
    """What a node takes from a signed file."""
    root = x509.load_pem_x509_certificate(certificate.encode())
    roster = verify_roster(json.dumps(document, indent=1).encode(), root, "the file")
    settings = roster.federation
    return {
        "format": roster.format,
        "serial": roster.serial,
        "coordinator": roster.coordinator,
        "expires": roster.expires and roster.expires.isoformat(),
        "realm": roster.realm,
        "digest": roster.digest.hex(),
        "content digest": roster.content_digest.hex(),
        "seating": list(roster.seating),
        "keys": {plant: key.hex() for plant, key in roster.keys.items()},
        "guarded": settings.guarded,
        "owners": dict(settings.owner),
        # Format 1 writes these under other values, and says in `refined` what was meant.
        "method": settings.day_ahead.method,
        "signals": settings.day_ahead.signals,
        "dither": settings.intraday.dither,
    }


def brief(content):
    """Bytes in hex, or their digest if they are long."""
    return content.hex() if len(content) <= 32 else f"sha256 {sha256(content).hexdigest()}"
