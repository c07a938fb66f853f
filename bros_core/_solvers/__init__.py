"""The built-in solvers, a folder each. They estimate a step's directions; `_recursion` takes it."""

from bros_core._solvers.bros.definition import BROS
from bros_core._solvers.control.definition import FIXED
from bros_core._solvers.doremi.definition import DOREMI
from bros_core._solvers.fdehbo.definition import FDEHBO
from bros_core._solvers.ma_soba.definition import MA_SOBA
from bros_core._solvers.one_sided.definition import ONE_SIDED
from bros_core._solvers.penalty.definition import PENALTY
from bros_core._solvers.zofo.definition import ZOFO

BUILTIN_SOLVERS = (BROS, ONE_SIDED, MA_SOBA, PENALTY, FDEHBO, ZOFO, DOREMI, FIXED)
