"""The settings that only one baseline has."""

from pydantic import Field

from bros_core._spec.fields import Count, Fraction, Integer, Number, Positive, Section


class Penalty(Section):
    multiplier: Number = Field(10.0, ge=1e-3, le=1e6)
    """λ in f + λg. The hypergradient's bias falls as 1/λ."""


class Fdehbo(Section):
    perturbation: Number = Field(0.01, ge=1e-9, le=1e3)
    """δ: the differences are taken at Y ± δZ."""
    momentum: Fraction = 0.4
    """The share of the last direction that STORM corrects and keeps."""


class Zofo(Penalty):
    perturbation: Number = Field(0.02, ge=1e-9, le=1e3)
    """ε: the objective is compared at x ± εu, for Gaussian u."""
    directions: Integer = Field(1, ge=1, le=1024)
    """How many u are averaged."""
    every: Count = 1
    """Steps between updates of x."""


class Doremi(Section):
    stepsize: Positive = 1.0
    """η, on the excess losses."""
    reference_steps: Count | None = None
    """Steps of the reference model. By default, as many as the proxy's."""
