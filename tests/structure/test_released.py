"""The OpenAPI document, the .proto files, the commands and the Python names lose nothing."""

import pytest

import bros_core
from tests.structure import surface


@pytest.mark.slow
@pytest.mark.parametrize("release", sorted(surface.RELEASED.iterdir()), ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_there(release, monkeypatch):
    offered = set(release.read_text().splitlines())
    assert sorted(offered - surface.facts()) == []

    monkeypatch.setattr(bros_core, "run", lambda spec, data=None: None)
    assert "Python bros_core.run(dataset) 1 None" in offered - surface.facts()
