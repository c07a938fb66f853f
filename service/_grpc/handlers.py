"""What every call passes through: the key, the checks, the conversions, errors and timing."""

import logging
import time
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
from pydantic import ValidationError

from bros_core import DataError
from bros_core.internal import merged, storable
from service._api import MAX_BYTES, UNEXPECTED, check_document, describe, watch
from service._application import Application
from service._auth import Access, Permission
from service._errors import TooLargeError
from service._grpc.calls import Calls, permission_for
from service._grpc.convert import fill, to_data
from service._grpc.schema import SERVICE
from service._grpc.uploads import receive_dataset
from service._records import Job

logger = logging.getLogger(__name__)

Context = Any
# A status travels in a header, percent-encoded, and clients refuse more than 8 KiB of those.
_MAX_DETAIL_BYTES = 2000


class Handlers:
    """Requests arrive as bytes, so that none is parsed before its key is checked."""

    def __init__(self, application: Application, access: Access, histogram: Histogram) -> None:
        self._application, self._access, self._histogram = application, access, histogram
        self._calls = Calls(application)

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
                await context.write(part)

    async def _watch(self, method: MethodDescriptor, request: bytes, context: Context) -> None:
        async with self._guarded(method, context):
            job_id = _fields(method, request).get("job_id", "")
            check = partial(self._access.check, _authorization(context), Permission.READ)
            async for event in watch(self._application, job_id, check):
                name = "job" if isinstance(event, Job) else "evaluation"
                await context.write(_encode(method, {name: event}))

    async def _upload(
        self, method: MethodDescriptor, requests: AsyncIterator[bytes], context: Context
    ) -> bytes:
        async with self._guarded(method, context):
            pieces = (_decode(method, request) async for request in requests)
            return _encode(method, await receive_dataset(self._application, pieces))

    @asynccontextmanager
    async def _guarded(self, method: MethodDescriptor, context: Context) -> AsyncIterator[None]:
        started, code = time.perf_counter(), "CANCELLED"
        try:
            address = context.peer().rpartition(":")[0]
            await self._access.admit(_authorization(context), permission_for(method.name), address)
            yield
            code = "OK"
        except Exception as error:
            if context.done():
                raise
            status, detail = describe(
                _invalid(error) if isinstance(error, ValidationError) else error
            )
            if status == UNEXPECTED:
                logger.exception("%s failed.", method.name)
            code, brief = status.grpc, storable(detail).encode()[:_MAX_DETAIL_BYTES]
            await context.abort(grpc.StatusCode[code], brief.decode(errors="ignore"))
        finally:
            self._histogram.labels(method.name, code).observe(time.perf_counter() - started)


def _authorization(context: Context) -> str | None:
    return dict(context.invocation_metadata() or ()).get("authorization")


def _decode(method: MethodDescriptor, request: bytes) -> Any:
    try:
        return GetMessageClass(method.input_type).FromString(request)
    except DecodeError:
        raise DataError(f"The request is not a valid {method.input_type.name}.") from None


def _fields(method: MethodDescriptor, request: bytes) -> dict[str, Any]:
    if len(request) > MAX_BYTES:
        raise TooLargeError(f"The request is larger than {MAX_BYTES:,} bytes.")
    fields = to_data(_decode(method, request))
    if "spec_fields" in fields:
        fields["spec"] = merged(fields.pop("spec_fields"), fields.get("spec", {}))
    check_document(fields.get("spec"))
    return fields


def _encode(method: MethodDescriptor, value: object) -> bytes:
    fill(message := GetMessageClass(method.output_type)(), value)
    return message.SerializeToString()


def _invalid(error: ValidationError) -> DataError:
    def field(location: tuple[int | str, ...]) -> str:
        # A spec's fields are named from its top, as in REST.
        return ".".join(map(str, location[1:] or location))

    return DataError("; ".join(f"{field(each['loc'])}: {each['msg']}" for each in error.errors()))
