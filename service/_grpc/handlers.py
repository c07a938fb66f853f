"""What every call passes through: the key, the checks, the conversions, errors and the log."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import grpc
from anyio import to_thread
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from prometheus_client import Histogram

from bros_core import DataError
from bros_core.internal import merged
from service._access_log import ID_HEADER, LoggedRequest
from service._api import MAX_BYTES, Watcher, check_document
from service._application import Application
from service._auth import Access, Permission
from service._errors import SlowClientError, TooLargeError
from service._grpc.calls import Calls, permission_for
from service._grpc.convert import fill, request_fields
from service._grpc.errors import DETAILS_KEY, refusal_for
from service._grpc.schema import SERVICE
from service._grpc.uploads import receive_dataset
from service._records import Job

Context = Any


class Handlers:
    """Requests arrive as bytes, so that none is parsed before its key is checked."""

    def __init__(
        self, application: Application, access: Access, histogram: Histogram, watcher: Watcher
    ) -> None:
        self._application, self._access, self._histogram = application, access, histogram
        self._calls, self._watcher = Calls(application), watcher

    def generic(self) -> grpc.GenericRpcHandler:
        handlers = {method.name: self._handler(method) for method in SERVICE.methods}
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)

    def _handler(self, method: MethodDescriptor) -> Any:
        if method.name == "UploadDataset":
            return grpc.stream_unary_rpc_method_handler(partial(self._upload, method))
        if method.name == "WatchJob":
            return grpc.unary_stream_rpc_method_handler(partial(self._watch, method))
        call = self._calls.named(method.name)
        if method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(partial(self._stream, method, call))
        return grpc.unary_unary_rpc_method_handler(partial(self._unary, method, call))

    async def _unary(
        self, method: MethodDescriptor, call: Callable[..., Any], request: bytes, context: Context
    ) -> bytes:
        async with self._guarded(method, context):
            return await to_thread.run_sync(
                lambda: _encode(method, call(**_fields(method, request)))
            )

    async def _stream(
        self, method: MethodDescriptor, call: Callable[..., Any], request: bytes, context: Context
    ) -> None:
        async with self._guarded(method, context):
            parts = (_encode(method, part) for part in call(**_fields(method, request)))
            while (part := await to_thread.run_sync(next, parts, None)) is not None:
                await self._write(context, part)

    async def _watch(self, method: MethodDescriptor, request: bytes, context: Context) -> None:
        async with self._guarded(method, context):
            job_id = _fields(method, request).get("job_id", "")
            check = partial(self._access.check, _authorization(context), Permission.READ)
            async for event in self._watcher.watch(job_id, check):
                name = "job" if isinstance(event, Job) else "evaluation"
                await self._write(context, _encode(method, {name: event}))

    async def _write(self, context: Context, message: bytes) -> None:
        self._application.check_running()
        try:
            await asyncio.wait_for(
                context.write(message), self._application.settings.client_seconds
            )
        except TimeoutError:
            raise SlowClientError("The client reads nothing (BROS_CLIENT_SECONDS).") from None

    async def _upload(
        self, method: MethodDescriptor, requests: AsyncIterator[bytes], context: Context
    ) -> bytes:
        async with self._guarded(method, context):
            pieces = (_decode(method, request) async for request in requests)
            dataset = await receive_dataset(self._application, pieces, context.time_remaining)
            return _encode(method, dataset)

    @asynccontextmanager
    async def _guarded(self, method: MethodDescriptor, context: Context) -> AsyncIterator[None]:
        request, code = LoggedRequest(_metadata(context, ID_HEADER)), "CANCELLED"
        address = context.peer().rpartition(":")[0]
        context.set_trailing_metadata([(ID_HEADER, request.id)])
        try:
            await self._access.admit(_authorization(context), permission_for(method.name), address)
            yield
            code = "OK"
        except Exception as error:
            if context.done():
                raise
            refusal = refusal_for(error)
            code, trailers = (
                refusal.code.name,
                ((ID_HEADER, request.id), (DETAILS_KEY, refusal.details)),
            )
            await context.abort(refusal.code, refusal.text, trailers)
        finally:
            seconds = request.end(f"gRPC {method.name}", code, address)
            self._histogram.labels(method.name, code).observe(seconds)


def _metadata(context: Context, name: str) -> str | None:
    return dict(context.invocation_metadata() or ()).get(name)


def _authorization(context: Context) -> str | None:
    return _metadata(context, "authorization")


def _decode(method: MethodDescriptor, request: bytes) -> Any:
    try:
        return GetMessageClass(method.input_type).FromString(request)
    except DecodeError:
        raise DataError(f"The request is not a valid {method.input_type.name}.") from None


def _fields(method: MethodDescriptor, request: bytes) -> dict[str, Any]:
    if len(request) > MAX_BYTES:
        raise TooLargeError(f"The request is larger than {MAX_BYTES:,} bytes.")
    fields = request_fields(_decode(method, request))
    if "spec_fields" in fields:
        fields["spec"] = merged(fields.pop("spec_fields"), fields.get("spec", {}))
    check_document(fields.get("spec"))
    return fields


def _encode(method: MethodDescriptor, value: object) -> bytes:
    fill(message := GetMessageClass(method.output_type)(), value)
    return message.SerializeToString()
