"""The service's descriptors, from `scripts/generate-proto`.

Generated Python would tie users to the compiler's own release of protobuf. Descriptors do not.
"""

from contextlib import suppress
from importlib.resources import files
from typing import Any

from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    duration_pb2,
    empty_pb2,
    struct_pb2,
    timestamp_pb2,
)
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2

# Not the default pool, where a client's own stubs may be.
POOL = descriptor_pool.DescriptorPool()
_WELL_KNOWN = duration_pb2, empty_pb2, struct_pb2, timestamp_pb2
for _module in (*_WELL_KNOWN, error_details_pb2, health_pb2, reflection_pb2):
    POOL.AddSerializedFile(_module.DESCRIPTOR.serialized_pb)
_compiled = (files("service") / "proto" / "descriptors.binpb").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_compiled).file:
    POOL.Add(_file)

SERVICE = POOL.FindServiceByName("bros.v1.Bros")


class ReflectedPool:
    """Clients ask for methods and fields by name, and a pool finds only their parents."""

    def __getattr__(self, name: str) -> Any:
        return getattr(POOL, name)

    def FindFileContainingSymbol(self, symbol: str) -> Any:
        for find in (POOL.FindMethodByName, POOL.FindFieldByName):
            with suppress(KeyError):
                find(symbol)
                return POOL.FindFileContainingSymbol(symbol.rpartition(".")[0])
        return POOL.FindFileContainingSymbol(symbol)
