"""What `bros_server` uses to run workers. Not public: it may change in any release."""

from worker._main import embedded_worker, run_worker
