"""What jobs have produced: results, tables, metrics, logs and files."""

from service._jobs.outputs import JobOutputs
from service._jobs.suspects import require_suspects
