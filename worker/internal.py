"""What the command line uses to run workers. Not public: it may change in any release."""

from worker._celery import consume
from worker._gpus import find_gpus
from worker._polling import polling
from worker._supervisor import Supervisor
