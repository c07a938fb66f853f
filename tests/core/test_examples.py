"""Everything in examples/ runs."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bros_core import JobSpec, from_arrays, run
from bros_core._data import BUILTIN_NAMES, builtin_summary, read_spec_file
from bros_core._estimate.peak import measure
from bros_core._fields import merged
from tests.core.jobs import text_domains

EXAMPLES = Path(__file__).parents[2] / "examples"
SPECS = {str(path.relative_to(EXAMPLES)): path for path in sorted(EXAMPLES.rglob("*.yaml"))}
BF16_STORAGE = {
    "sample_reweighting": {"width": 16, "depth": 1},
    "data_mixture": {"width": 32, "depth": 1, "mlp_width": 32},
    "hyper_representation": {"width": 4},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own_model.py", "hugging_face.py"])
def test_a_program_tells_wrong_examples_from_right_ones(name):
    output = subprocess.check_output([sys.executable, EXAMPLES / name], text=True)
    wrong, right = map(float, re.findall(r"\d\.\d+", output))
    assert wrong < right - 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECS)
def test_a_spec_fits_its_dataset_and_takes_steps_when_narrowed(name):
    """`python -m benchmarks.paper.full_size` runs the paper's models at their own sizes."""
    given = read_spec_file(SPECS[name])
    spec = JobSpec.model_validate(given)
    assert spec.task == SPECS[name].stem
    small = {"steps": 2, "batch_size": 4, "model": BF16_STORAGE.get(spec.task, {})}
    if spec.dataset.id in BUILTIN_NAMES:
        assert measure(spec, builtin_summary(spec.dataset.id), None).peak_memory_bytes > 0
        pixels = np.random.default_rng(0).integers(256, size=(30, 16, 16, 3), dtype=np.uint8)
        data = from_arrays((pixels, np.arange(30) % 3))
        small["dataset"] = {"train_size": 12, "validation_size": 8}
    else:
        data, small["mixture"] = text_domains(), {"main_steps": 1}
    history = []
    run(merged(given, small), data, on_progress=history.append)
    assert [each.step for each in history if "train_loss" in each.metrics][-1] == 2
