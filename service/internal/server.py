"""What `bros serve` and `bros doctor` run."""

from service._application import Application
from service._monitoring import checks
from service._server import check_access, listen, serve
