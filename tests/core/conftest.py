import pytest
import torch

from bros_core._solvers.bros.estimator import BiProbe


@pytest.fixture(autouse=True)
def seeded_single_thread():
    torch.set_num_threads(1)
    torch.manual_seed(0)


@pytest.fixture
def probes(monkeypatch):
    """The probes that the solver draws, by projector."""
    drawn, draw = {}, BiProbe.draw

    def record(projector, *args):
        drawn[id(projector)] = draw(projector, *args)
        return drawn[id(projector)]

    monkeypatch.setattr(BiProbe, "draw", record)
    return drawn
