"""The service's descriptors, from `scripts/generate-proto`.

Generated Python would tie users to the compiler's own release of protobuf. Descriptors do not.
"""

from importlib.resources import files

from google.protobuf import descriptor_pb2, descriptor_pool, empty_pb2, struct_pb2, timestamp_pb2
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2

# Not the default pool, where a client's own stubs may be.
POOL = descriptor_pool.DescriptorPool()
for _module in (empty_pb2, struct_pb2, timestamp_pb2, health_pb2, reflection_pb2):
    POOL.AddSerializedFile(_module.DESCRIPTOR.serialized_pb)
_compiled = (files("service") / "proto" / "descriptors.binpb").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_compiled).file:
    POOL.Add(_file)

SERVICE = POOL.FindServiceByName("bros.v1.Bros")
