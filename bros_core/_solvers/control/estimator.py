"""The control: ordinary training of Y in full space, with x left where it started."""

from bros_core._recursion import Estimate, Iterate, full_space, plain, zero_sketches


def estimate(at: Iterate) -> Estimate:
    oracle, projectors, *_ = at
    gradients = zero_sketches(oracle, projectors)
    loss, _ = oracle.lower(projectors, plain(gradients))
    return Estimate(loss, full_space(gradients), auxiliary=[], upper=[])
