"""What the other packages use beside the public names. No torch.

Not public: it may change in any release.
"""

# Specs, and what a server checks of them.
from bros_core._catalog import Catalog, catalog, recommended
from bros_core._definitions import SERVED, Figures
from bros_core._fields import MAX_STEPS, Integer, Number, Section, invalid, merged
from bros_core._limits import check_models, checked_sizes
from bros_core._spec import CONTROL, MODELS, TASKS
from bros_core._tasks import LEAST_TARGETS

# Data.
from bros_core._data import BUILTIN_NAMES, Dataset, DatasetSummary, LabelledData, ReadOptions
from bros_core._data import builtin_summary, check_target, counted, data_dir, folder_files, listed
from bros_core._data import load_dataset, read_decisions, read_files, read_spec_file, save_dataset
from bros_core._data import CUT_MARK, label_choices, summarize

# Running a job: its memory, devices, checkpoints and failures.
from bros_core._checkpoint_files import CheckpointInfo, best, latest, outdated
from bros_core._errors import NoLabelColumnError, RankLostError, is_disk_full
from bros_core._estimate import estimate_from_summary
from bros_core._gpus import visible_gpus
from bros_core._memory import least_memory, memory_advice, memory_bound
from bros_core._startup import defer_full_collections

# Results and reviews.
from bros_core._reports import Artifact, Corrections, JobResult, Record, Report, Suspect, Suspects
from bros_core._reports import (
    RANKING_COLUMNS,
    ReportTable,
    VerdictTable,
    add_content,
    ranked_rows,
    render_csv,
    storable,
)
from bros_core._result import Cell
from bros_core._reviews import CHANGE_COLUMNS, CONFIDENT, trusting
