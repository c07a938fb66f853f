"""A user's own file, written again with other labels."""

from bros_core._data.rewrite.edits import Edit
from bros_core._data.rewrite.target import check_target
from bros_core._data.rewrite.write import write_corrected
