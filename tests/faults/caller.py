"""A hand-driven client of a rig's coordinator, for what a real agent would never send."""

from contextlib import contextmanager
from queue import SimpleQueue

import grpc
from cryptography.hazmat.primitives import serialization

from sumcast.enrolment import certificates
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.credentials import Credentials, certificate_pem
from sumcast.enrolment.held import roster_in_use
from sumcast.protocol.transport import ATTEND
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import PART_BYTES, PROTOCOL
from tests.support.deployment import COORDINATOR

HELLO = pb.Reply(hello=pb.Hello()).SerializeToString()


def keys_of(rig, node):
    """A node's (key, certificate)."""
    credentials = Credentials.load(rig.folder(node))
    return credentials.key, credentials.certificate


def new_keys(authority_folder, role, name, days=1):
    """A (key, certificate) from the authority in this folder, whatever its register says."""
    authority, key = Authority(authority_folder), certificates.new_key()
    certificate = certificates.certify(
        certificates.Identity(role, name),
        key.public_key(),
        authority.certificate.subject,
        authority._key,
        days,
    )
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    return key.private_bytes(*form, serialization.NoEncryption()), certificate_pem(certificate)


def dial(rig, keys, *options):
    root = (rig.folder(COORDINATOR) / "ca.crt").read_bytes()
    name = roster_in_use(rig.folder(COORDINATOR)).coordinator
    own = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
    options = [("grpc.ssl_target_name_override", name), *own, *options]
    return grpc.secure_channel(rig.address, grpc.ssl_channel_credentials(root, *keys), options)


def frame(part=b"", sequence=0, protocol=PROTOCOL, more=False):
    return pb.Frame(protocol=protocol, sequence=sequence, part=part, more=more).SerializeToString()


def frames(message, first=0):
    for number, start in enumerate(range(0, len(message), PART_BYTES), first):
        stop = start + PART_BYTES
        yield frame(message[start:stop], number, more=stop < len(message))


@contextmanager
def stream(line, sent):
    """Send these frames and keep the stream open, so that only the coordinator can end it."""
    end = SimpleQueue()

    def outgoing():
        yield from sent
        end.get()

    call = line.stream_stream(ATTEND)(outgoing(), timeout=90)
    try:
        yield call
    finally:
        end.put(None)
        call.cancel()


def ending(call):
    """Wait for the stream's end: how many frames came, the status and its text."""
    count = 0
    try:
        for _ in call:
            count += 1
    except grpc.RpcError:
        pass
    return count, call.code().name, call.details()


def attempt(line, sent):
    with line, stream(line, sent) as call:
        return ending(call)
