"""The gRPC server, with health checks and reflection. It shares the REST server's event loop."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import anyio
import grpc
from anyio import to_thread
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from service._application import Application
from service._errors import ConfigurationError, UnavailableError
from service._grpc.handlers import Handlers
from service._grpc.schema import SERVICE, ReflectedPool

_OPTIONS = [
    # By default two servers can take one port, and each get half of the calls.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", 4 << 20),
]
_Health = health_pb2.HealthCheckResponse


@asynccontextmanager
async def serving(
    application: Application, handlers: Handlers, host: str, port: int
) -> AsyncIterator[int]:
    """Yields the port, which may have been 0."""
    patience = round(1000 * application.settings.client_seconds)
    server = grpc.aio.server(options=[*_OPTIONS, ("grpc.server_handshake_timeout_ms", patience)])
    server.add_generic_rpc_handlers([handlers.generic()])
    health_pb2_grpc.add_HealthServicer_to_server(_Readiness(application), server)
    names = [SERVICE.full_name, "grpc.health.v1.Health", reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server, ReflectedPool())
    settings, address = application.settings, f"{host}:{port}"
    try:
        if settings.tls_certificate and settings.tls_key:
            pair = settings.tls_key.read_bytes(), settings.tls_certificate.read_bytes()
            port = server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        else:
            port = server.add_insecure_port(address)
    except RuntimeError as error:
        raise ConfigurationError(
            f"Cannot listen for gRPC on {address}. Choose another port with BROS_GRPC_PORT."
        ) from error
    await server.start()
    try:
        yield port
    finally:
        await server.stop(grace=2)


class _Readiness(health_pb2_grpc.HealthServicer):  # type: ignore[misc]
    """As /readyz."""

    def __init__(self, application: Application) -> None:
        self._application = application

    async def Check(self, request: Any, context: Any) -> Any:
        if (status := await self._status(request.service)) == _Health.SERVICE_UNKNOWN:
            await context.abort(grpc.StatusCode.NOT_FOUND, "There is no such service.")
        return _Health(status=status)

    async def Watch(self, request: Any, context: Any) -> None:
        sent = None
        while not self._application.stopping.is_set():
            if (status := await self._status(request.service)) != sent:
                await context.write(_Health(status=(sent := status)))
            for _ in range(10):
                await anyio.sleep(0 if self._application.stopping.is_set() else 0.5)
        await context.write(_Health(status=_Health.NOT_SERVING))

    async def _status(self, service: str) -> Any:
        if service not in ("", SERVICE.full_name):
            return _Health.SERVICE_UNKNOWN
        try:
            await to_thread.run_sync(self._application.check_ready)
        except UnavailableError:
            return _Health.NOT_SERVING
        return _Health.SERVING
