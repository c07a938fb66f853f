import itertools

import pytest


@pytest.fixture(scope="module")
def upload(tmp_path_factory):
    """Write content to a new file whose name says nothing of its format."""
    folder = tmp_path_factory.mktemp("uploads")
    numbers = itertools.count()

    def write(content):
        path = folder / str(next(numbers))
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
