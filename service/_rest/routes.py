"""The routes that are a method of the application, as it stands."""

import inspect
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Depends, Request

from bros_core import SpecError
from service._application import Application
from service._rest.bodies import JsonRoute


def application_routes(app: Application) -> APIRouter:
    router = APIRouter(route_class=JsonRoute)
    methods: dict[str, Callable[..., Any]] = {
        "GET catalog": app.get_catalog,
        "POST estimates": app.estimate_memory,
        "GET datasets": app.list_datasets,
        "GET datasets/{dataset_id}": app.get_dataset,
        "DELETE datasets/{dataset_id}": app.delete_dataset,
        "GET datasets/{dataset_id}/shares": app.list_shares,
        "POST datasets/{dataset_id}/shares": app.share_dataset,
        "DELETE datasets/{dataset_id}/shares": app.unshare_dataset,
        "GET jobs": app.list_jobs,
        "POST jobs/cancel": app.cancel_jobs,
        "GET jobs/{job_id}": app.get_job,
        "DELETE jobs/{job_id}": app.delete_job,
        "POST jobs/{job_id}/cancel": app.cancel_job,
        "POST jobs/{job_id}/pause": app.pause_job,
        "POST jobs/{job_id}/resume": app.resume_job,
        "POST jobs/{job_id}/retry": app.retry_job,
        "GET jobs/{job_id}/result": app.get_result,
        "GET jobs/{job_id}/suspects": app.get_suspects,
        "GET jobs/{job_id}/metrics": app.get_metrics,
        "GET jobs/{job_id}/logs": app.get_logs,
        "GET jobs/{job_id}/artifacts": app.list_artifacts,
        "GET jobs/{job_id}/checkpoints": app.list_checkpoints,
        "GET jobs/{job_id}/review": app.reviews.get_review,
        "GET datasets/{dataset_id}/decisions": app.reviews.list_decisions,
        "DELETE datasets/{dataset_id}/decisions/{index}": app.reviews.undo_decision,
        "GET sweeps": app.list_sweeps,
        "GET sweeps/{sweep_id}": app.get_sweep,
        "DELETE sweeps/{sweep_id}": app.delete_sweep,
        "GET sweeps/{sweep_id}/trials": app.list_trials,
        "POST sweeps/{sweep_id}/cancel": app.cancel_sweep,
        "GET workers": app.list_workers,
        "GET me": app.get_caller,
        "GET audit": app.list_audit,
    }
    for route, method in methods.items():
        verb, path = route.split()
        tag = "monitoring" if path in ("workers", "me", "audit") else path.partition("/")[0]
        status = 204 if verb == "DELETE" else 200
        checks = [Depends(_only_filters_of(method))] if path == "jobs/cancel" else []
        router.add_api_route(
            f"/v1/{path}",
            method,
            methods=[verb],
            tags=[tag],
            status_code=status,
            dependencies=checks,
        )
    return router


def _only_filters_of(method: Callable[..., Any]) -> Callable[[Request], None]:
    """FastAPI ignores a misspelt filter, and more jobs would be cancelled than were meant."""
    known = inspect.signature(method).parameters

    def check(request: Request) -> None:
        for name in request.query_params.keys() - known:
            raise SpecError(name[:100], f"Unknown filter. The filters are {', '.join(known)}")

    return check
