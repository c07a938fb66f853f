"""A deployment that is running, however it was started."""

from collections.abc import Callable
from typing import NamedTuple


class Stack(NamedTuple):
    url: str
    bros: Callable[..., str]
    """Runs a command in a new container of the API, and returns what it prints."""
    query: Callable[[str], list[float]]
    """Asks Prometheus."""
