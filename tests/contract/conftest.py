"""A real server in a thread, on each database and each transport. Tests play the worker."""

import queue
import threading
from contextlib import ExitStack, closing

import pytest

from service import _server
from service._application import Application
from service._settings import Settings
from testing.waiting import DEADLINE_SECONDS
from tests.support.transports import Grpc, Rest


@pytest.fixture
def serve(store, storage):
    """Start a server with these settings. Returns its URL and its gRPC target."""
    with ExitStack() as stack:

        def start(**changes):
            settings, stop, ready = (
                Settings(grpc_port=0, **changes),
                threading.Event(),
                queue.Queue(),
            )
            listener = stack.enter_context(_server.listen("127.0.0.1", 0))
            access = _server.check_access(store, settings, "127.0.0.1")
            thread = threading.Thread(
                target=_server.serve,
                args=(listener, Application(store, storage, settings), access),
                kwargs={"stop": stop, "on_ready": lambda *addresses: ready.put(addresses)},
            )
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
            return ready.get(timeout=DEADLINE_SECONDS)

        yield start


@pytest.fixture(params=["rest", "grpc"])
def connect(request, serve):
    with ExitStack() as stack:

        def start(**changes):
            url, target = serve(**changes)
            return stack.enter_context(
                closing(Rest(url) if request.param == "rest" else Grpc(target))
            )

        yield start


@pytest.fixture
def call(connect):
    return connect()
