"""The gRPC settings that both sides must agree on."""

from base64 import b64encode

import grpc

from sumcast.config.node import Proxy
from sumcast.enrolment.credentials import Credentials
from sumcast.wire.channel import PART_BYTES

ATTEND = "/sumcast.v1.Coordinator/Attend"
MAKE_ISSUE = "/sumcast.v1.Control/MakeIssue"
LIST_PLANTS = "/sumcast.v1.Control/ListPlants"

# The heartbeat is HTTP/2's ping. gRPC answers it outside Python, so a node that computes for
# minutes stays connected, and one that is frozen or cut off is dropped within about 30 s.
_COMMON = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", 1),
    # A fixed window. Probing for one answers nearly every small message with a ping.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 4 * PART_BYTES),
    ("grpc.max_receive_message_length", PART_BYTES + 1024),
]
SERVER_OPTIONS = [
    *_COMMON,
    # By default a server drops clients that ping more often than every five minutes.
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.max_concurrent_streams", 8),
    # Otherwise a second coordinator could bind the same port and take half of the plants.
    ("grpc.so_reuseport", 0),
    # A large federation connects all at once.
    ("grpc.server.max_pending_requests", 100_000),
    ("grpc.server.max_pending_requests_hard_limit", 100_000),
]


def dial(
    address: str, credentials: Credentials, coordinator_name: str, proxy: Proxy | None = None
) -> grpc.aio.Channel:
    """Open a channel under mutual TLS.

    The server must hold a certificate for `coordinator_name`, whatever its address, so a
    coordinator can be reached by IP address or through a load balancer or a proxy.
    """
    tls = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    options = [
        *_COMMON,
        ("grpc.ssl_target_name_override", coordinator_name),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.enable_retries", 0),
        # The environment names no proxy. The second line is for GRPC_ADDRESS_HTTP_PROXY.
        ("grpc.enable_http_proxy", 0),
        ("grpc.address_http_proxy_enabled_addresses", ""),
        ("grpc.service_config_disable_resolution", 1),
    ]
    if proxy:
        return grpc.aio.secure_channel(proxy.address, tls, options + _tunnel(address, proxy))
    return grpc.aio.secure_channel(address, tls, options)


def _tunnel(address: str, proxy: Proxy) -> list[tuple[str, str]]:
    """The options that gRPC derives from `grpc.http_proxy`, which `no_proxy` would override."""
    options = [("grpc.http_connect_server", address)]
    if proxy.credentials:
        header = f"Proxy-Authorization:Basic {b64encode(proxy.credentials).decode()}"
        options.append(("grpc.http_connect_headers", header))
    return options
