"""The gRPC adapter: a message in, one call to the application, a message out."""

from service._grpc.server import serving
from service._grpc.handlers import Handlers
