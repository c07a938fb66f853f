"""Datasets: storing an upload, and showing its rows."""

from service._datasets.examples import with_content, with_texts
from service._datasets.uploads import UPLOAD_FILES, Upload, store_upload
