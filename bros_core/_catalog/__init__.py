"""Where the definitions meet: the whole spec, and what is offered for a dataset."""

from bros_core._catalog.offers import Catalog, catalog, recommended
from bros_core._catalog.spec import JobSpec, SolveOptions, as_spec
