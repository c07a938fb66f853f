"""What the service, the workers and the command line use beside the public names. No torch.

Not public: it may change in any release.
"""

from bros_core._catalog import Catalog, catalog, recommended
from bros_core._checkpoint_files import CheckpointInfo, best, latest, outdated
from bros_core._data import BUILTIN_NAMES, Dataset, DatasetSummary, Example, ReadOptions
from bros_core._data import builtin_summary, counted, data_dir, folder_files, listed, load_builtin
from bros_core._data import load_dataset, read_files, read_spec_file, read_training_rows
from bros_core._data import save_dataset, show_examples, summarize
from bros_core._data import Edit, LabelledData, check_target, read_decisions, write_corrected
from bros_core._definitions import SERVED
from bros_core._errors import NoLabelColumnError, RankLostError, is_disk_full
from bros_core._estimate import estimate_from_summary
from bros_core._fields import MAX_STEPS, Integer, Number, Section, invalid, merged
from bros_core._gpus import visible_gpus
from bros_core._result import Cell
from bros_core._reviews import CONFIDENT, Change, Decisions, Verdict, list_changes, propose
from bros_core._reviews import CHANGE_COLUMNS, read_verdicts, review_sheet, trusting
from bros_core._spec import CONTROL, MODELS, SOLVERS, TASKS, check_fit, models_of, step_counts
