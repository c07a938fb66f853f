"""The Python client, and the `bros` command. The names in `__all__` are the public surface."""

from bros_client._client import Client
from bros_client._handles import Dataset, Job
from bros_client._sweeps import Sweep
from bros_client._transport import ClientError, ServerUnavailableError

__all__ = ["Client", "ClientError", "Dataset", "Job", "ServerUnavailableError", "Sweep"]
