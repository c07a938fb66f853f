"""The log of a server or a worker process: text for a person, or JSON lines for a collector."""

import json
import logging
from datetime import UTC, datetime

from service.internal import request_id


def configure_logging(style: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if style == "json" else _Text())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    for package in ("bros_client", "bros_server", "service", "worker"):
        logging.getLogger(package).setLevel(logging.INFO)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        job = f"Job {job_id}: " if (job_id := getattr(record, "job_id", None)) else ""
        request = f"Request {request_id()}: " if request_id() else ""
        return f"{self.formatTime(record)} {record.levelname} {request}{job}{record.message}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "request_id": request_id(),
            **getattr(record, "access", {}),
            "job_id": getattr(record, "job_id", None),
            "attempt": getattr(record, "attempt", None),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
        }
        return json.dumps({name: value for name, value in fields.items() if value is not None})
