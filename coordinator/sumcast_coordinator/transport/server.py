"""The gRPC server, under mutual TLS only."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import grpc
from cryptography import x509
from grpc_health.v1 import health, health_pb2_grpc

from sumcast.core.errors import InputError
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.credentials import Credentials, expiry_warning
from sumcast.protocol.transport import SERVER_OPTIONS
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import FramedChannel
from sumcast_coordinator.config import COORDINATOR_FILE
from sumcast_coordinator.transport.admission import CallerCheck, Node
from sumcast_coordinator.transport.session import DismissedError

log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext[Any, Any]
Handlers = dict[str, Any]
MakeIssue = Callable[[str, int], Awaitable[object]]
_SERVICE = "sumcast.v1.Coordinator"
_STOP_SECONDS = 1
"""How long a stopping server lets streams end, so that plants are told why."""


class Server:
    """Serves plants, health checks and the coordinator's own command line."""

    def __init__(self, coordinator: Node, make_issue: MakeIssue | None = None):
        self._coordinator = coordinator
        self._make_issue = make_issue
        self.admission = CallerCheck(coordinator)
        self._server = grpc.aio.server(options=SERVER_OPTIONS)
        self._health = health.aio.HealthServicer()
        self._serving = coordinator.credentials

    async def start(self) -> str:
        """Listen, and return the address, which has the real port if the setting's was 0."""
        attend: Handlers = {"Attend": grpc.stream_stream_rpc_method_handler(self._attend)}
        control: Handlers = {
            "MakeIssue": grpc.unary_unary_rpc_method_handler(
                self._issue, pb.IssueOrder.FromString, pb.Done.SerializeToString
            ),
            "ListPlants": grpc.unary_unary_rpc_method_handler(
                self._list, pb.Done.FromString, pb.PlantStates.SerializeToString
            ),
        }
        self._server.add_generic_rpc_handlers(
            [
                grpc.method_handlers_generic_handler(_SERVICE, attend),
                grpc.method_handlers_generic_handler("sumcast.v1.Control", control),
            ]
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        tls = grpc.dynamic_ssl_server_credentials(
            _configuration(self._serving), self._renewed, require_client_authentication=True
        )
        address = self._coordinator.config.listen
        try:
            port = self._server.add_secure_port(address, tls)
        except RuntimeError:
            raise InputError(
                f"{self._coordinator.folder / COORDINATOR_FILE}: cannot listen on {address}. "
                "Stop whatever holds that port, or change `listen`."
            ) from None
        await self._server.start()
        await self._health.set(_SERVICE, "SERVING")
        return f"{address.rpartition(':')[0]}:{port}"

    async def stop(self) -> None:
        """End every stream and stop listening."""
        await self._health.enter_graceful_shutdown()
        for plant in list(self._coordinator.board.plants):
            self._coordinator.board.dismiss(plant, "the coordinator is stopping")
        await self._server.stop(grace=_STOP_SECONDS)

    def _renewed(self) -> Any:
        """gRPC asks this before each handshake. None means no change."""
        if self._serving is self._coordinator.credentials:
            return None
        self._serving = self._coordinator.credentials
        return _configuration(self._serving)

    async def _admit(self, context: Context, role: str) -> x509.Certificate:
        (pem,) = context.auth_context()["x509_pem_cert"]
        certificate = x509.load_pem_x509_certificate(pem)
        if reason := self.admission.objection(certificate, role):
            about = {"caller": Identity.of(certificate.subject).name, "cause": reason}
            log.warning("refused a caller", extra=about)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, reason)
        return certificate

    async def _attend(self, _: object, context: Context) -> None:
        certificate = await self._admit(context, "plant")
        plant = Identity.of(certificate.subject).name
        self.admission.certificates[plant] = certificate
        if warning := expiry_warning(certificate, f"The certificate of {plant}"):
            log.warning(warning)
        code = grpc.StatusCode.ABORTED
        cause = "the stream ended"
        try:
            await context.send_initial_metadata(())
            await self._coordinator.attend(plant, FramedChannel(context.read, context.write))
        except ProtocolError as error:
            code = grpc.StatusCode.INVALID_ARGUMENT
            cause = str(error)
        except DismissedError as error:
            cause = str(error)
        except (EOFError, TimeoutError, grpc.aio.BaseError):
            pass
        finally:
            log.info("plant left", extra={"plant": plant, "cause": cause})
        with suppress(grpc.aio.InternalError):  # The stream may be gone already.
            await context.abort(code, cause)

    async def _issue(self, order: pb.IssueOrder, context: Context) -> pb.Done:
        await self._admit(context, "coordinator")
        try:
            if self._make_issue is None:
                raise InputError("this coordinator is running a backtest. Wait for it to end.")
            await self._make_issue(order.product, order.at)
        except InputError as error:
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))
        return pb.Done()

    async def _list(self, _: pb.Done, context: Context) -> pb.PlantStates:
        await self._admit(context, "coordinator")
        states = pb.PlantStates()
        for plant in self._coordinator.federation.hierarchy.plants:
            state = self._coordinator.board.plants[plant]
            online = state.session is not None
            states.plants.add(plant=plant, online=online, since=state.since, refusal=state.refusal)
        return states


def _configuration(credentials: Credentials) -> grpc.ServerCertificateConfiguration:
    pair = (credentials.key, credentials.certificate)
    return grpc.ssl_server_certificate_configuration([pair], credentials.authority)
