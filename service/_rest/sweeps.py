"""Routes under /v1/sweeps."""

from fastapi import APIRouter, Response

from service._parameters import Cursor, Limit, position
from service._records import Page, Sweep, Trial
from service._rest.bodies import JsonRoute
from service._rest.parameters import App, IdempotencyKey, created_or_found
from service._sweeps import SweepSpec

router = APIRouter(prefix="/v1/sweeps", tags=["sweeps"], route_class=JsonRoute)


@router.post("", **created_or_found(Sweep))
def submit_sweep(
    app: App, response: Response, spec: SweepSpec, key: IdempotencyKey = None
) -> Sweep:
    """Start a sweep. Repeating a request with the same key returns the first sweep."""
    sweep, created = app.submit_sweep(spec, key)
    response.status_code = 201 if created else 200
    response.headers["Location"] = f"{router.prefix}/{sweep.id}"
    return sweep


@router.get("")
def list_sweeps(app: App, cursor: Cursor = None, limit: Limit = 100) -> Page[Sweep]:
    """Sweeps, newest first."""
    return app.sweeps(cursor=position(cursor), limit=limit)


@router.get("/{sweep_id}")
def get_sweep(app: App, sweep_id: str) -> Sweep:
    return app.sweep(sweep_id)


@router.get("/{sweep_id}/trials")
def list_trials(app: App, sweep_id: str) -> Page[Trial]:
    """The trials so far. Those that succeeded come first, by validation loss."""
    return app.trials(sweep_id)


@router.post("/{sweep_id}/cancel")
def cancel_sweep(app: App, sweep_id: str) -> Sweep:
    """Start no more trials, and cancel those that are running."""
    return app.cancel_sweep(sweep_id)


@router.delete("/{sweep_id}", status_code=204)
def delete_sweep(app: App, sweep_id: str) -> None:
    """Delete a sweep that has ended. Its jobs are kept."""
    app.delete_sweep(sweep_id)
