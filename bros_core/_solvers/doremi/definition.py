"""`doremi`: its proxy trains as the control does, and a rule of its own moves the weights."""

from dataclasses import replace

from bros_core._definitions import Part
from bros_core._fields import Count, Positive, Section
from bros_core._solvers.control.definition import FIXED


class Doremi(Section):
    """The update of the weights. Its smoothing is `mixture.smoothing`."""

    stepsize: Positive = 1.0
    """η, on the excess losses."""
    reference_steps: Count | None = None
    """Steps of the reference model. By default, as many as the proxy's."""


DOREMI = replace(
    FIXED,
    name="doremi",
    summary="weighs domains by how far their loss exceeds a reference model's",
    only_for="domains",
    rule=f"{__package__}.weights:plan",
    parts=[Part("doremi", Doremi, "on", steps=["reference_steps"])],
)
