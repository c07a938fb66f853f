"""Images as a reviewer sees them."""

import base64
import io

import numpy as np
from PIL import Image

from bros_core import read_dataset
from bros_core._data import read_training_rows, save_dataset, show_examples


def test_a_photo_is_shown_in_its_own_proportions(tmp_path):
    rng = np.random.default_rng(0)
    for label, (width, height) in {"a": (300, 100), "b": (150, 300), "c": (200, 200)}.items():
        (folder := tmp_path / "photos" / label).mkdir(parents=True)
        for number in range(4):
            pixels = rng.integers(256, size=(height, width, 3), dtype=np.uint8)
            Image.fromarray(pixels).save(folder / f"{number}.jpg")
    save_dataset(read_dataset(tmp_path / "photos"), stored := tmp_path / "stored")
    rows = read_training_rows(lambda name: (stored / name).open("rb"), [8, 0, 4])
    shown = [Image.open(io.BytesIO(base64.b64decode(e.image))) for e in show_examples(rows)]
    assert [each.size for each in shown] == [(128, 128), (128, 43), (64, 128)]
