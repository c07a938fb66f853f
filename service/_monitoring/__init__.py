"""What an operator sees: Prometheus metrics, and the checks of `bros doctor`."""

from service._monitoring.doctor import checks
from service._monitoring.prometheus import Metrics
