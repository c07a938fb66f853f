from bros_core._errors import BrosError, DataError, DivergenceError, SpecError
from bros_core._result import Progress, Result
from bros_core._spec.job import JobSpec

__all__ = ["BrosError", "DataError", "DivergenceError", "JobSpec", "Progress", "Result", "SpecError"]
