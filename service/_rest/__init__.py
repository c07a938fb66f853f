"""The REST adapter: HTTP in, one call to the application, HTTP out."""

from service._rest.app import create_app
from service._rest.slow_clients import SlowClients
