"""What to ask before a job: what can be run, and how much memory it takes."""

from fastapi import APIRouter

from bros_core import JobSpec, MemoryEstimate
from bros_core.internal import Catalog, catalog
from service._parameters import Budget
from service._rest.bodies import JsonRoute
from service._rest.parameters import App

router = APIRouter(prefix="/v1", route_class=JsonRoute)


@router.get("/catalog", tags=["catalog"])
def get_catalog() -> Catalog:
    """The tasks, models and solvers that this server has, and what goes with what."""
    return catalog()


@router.post("/estimates", tags=["estimates"])
def estimate_memory(app: App, spec: JobSpec, budget_bytes: Budget = None) -> MemoryEstimate:
    """The peak memory that this job would have, and what fits a budget. Nothing is queued."""
    return app.estimate(spec, budget_bytes)
