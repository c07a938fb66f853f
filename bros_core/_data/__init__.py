"""Reading, checking and storing datasets. Nothing here imports torch."""

from bros_core._data.arrays.labelled import from_arrays
from bros_core._data.base.checks import UNSTORABLE, counted, listed, quoted
from bros_core._data.base.form import RECORD_VERSION, Form, ModelRecord, NewRows
from bros_core._data.base.spool import Spool, gathered, release, row_blocks, stacked
from bros_core._data.base.types import Dataset, DatasetSummary, DomainTokens, LabelledData, Lines
from bros_core._data.base.types import RowsData, Split, TextData, has_text, is_image, is_text
from bros_core._data.base.types import CUT_MARK, Column, DomainRows, Reviewed, text_of
from bros_core._data.builtin.load import BUILTIN_NAMES, builtin_summary, data_dir, load_builtin
from bros_core._data.decisions import read_decisions
from bros_core._data.digest import content_digest
from bros_core._data.examples import Example, ShownRows, show_examples
from bros_core._data.files.archives import folder_files
from bros_core._data.files.source import ReadOptions
from bros_core._data.leaks import leaking_columns
from bros_core._data.read import read_dataset, label_choices, read_files, read_new_rows
from bros_core._data.rewrite import Edit, check_target, write_corrected
from bros_core._data.spec_file import read_spec_file
from bros_core._data.store import load_dataset, read_training_rows, save_dataset
from bros_core._data.summary import summarize
from bros_core._data.text.fields import value_of
from bros_core._data.text.forms import has_sample, read_sample
from bros_core._data.text.samples import ANSWER, SYSTEM, TOOL, USER, Call, Sample, Turn, as_json
from bros_core._data.text.tokens import encoder_of
