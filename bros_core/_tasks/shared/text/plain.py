"""Ordinary training of a language model, as a user would do it."""

from bros_core._spec import CONTROL, Job, Options, plain_optimizer


def plain_options(spec: Job, steps: int, stepsize: float, weight_decay: float) -> Options:
    """The paper's recipe for its main model."""
    return Options.model_validate(
        {
            "solver": CONTROL,
            "steps": steps,
            "eval_every": max(1, steps // 10),
            "stepsizes": {"lower": stepsize},
            "schedule": {"warmup_steps": int(0.06 * steps)},
            "optimizer": plain_optimizer(spec),
            "weight_decay": weight_decay,
            "clip": 1,
            **spec.model_dump(include={"recompute", "precision", "storage", "seed"}),
        }
    )
