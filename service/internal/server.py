"""What `bros serve` runs."""

from service._application import Application
from service._server import check_access, listen, serve
