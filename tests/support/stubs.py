"""gRPC stubs, generated from the .proto files as a user would generate them."""

import subprocess
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

PROTO = Path(__file__).parents[2] / "service" / "proto"


@cache
def generated():
    """The modules of messages and of stubs."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        files = ["bros/v1/spec.proto", "bros/v1/bros.proto"]
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *files]
        subprocess.run(command, cwd=PROTO, check=True)
        sys.path.insert(0, folder)
        try:
            return import_module("bros.v1.bros_pb2"), import_module("bros.v1.bros_pb2_grpc")
        finally:
            sys.path.remove(folder)
