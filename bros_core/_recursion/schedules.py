"""Step sizes over time."""

from math import cos, pi

from bros_core._spec import Options, Stepsizes

# The paper's "outer decay" and "inner decay".
_POWERS = {"upper": 0.6, "lower": 0.4, "auxiliary": 0.4}


def stepsizes_at(step: int, options: Options) -> Stepsizes:
    """The step sizes of the step that starts after `step` others."""
    warmup = options.schedule.warmup_steps
    scaled = {}
    for variable, power in _POWERS.items():
        decay = getattr(options.schedule, variable)
        if step < warmup:
            factor = (step + 1) / warmup
        elif decay == "cosine":
            factor = (1 + cos(pi * (step - warmup) / (options.steps - warmup))) / 2
        elif decay == "power":
            factor = (step - warmup + 1) ** -power
        else:
            factor = 1.0
        scaled[variable] = factor * getattr(options.stepsizes, variable)
    if (count := options.lower_steps) > 1:
        # x and h go as far in one step as they would have in all. Z would not be stable.
        scaled["upper"] *= count
        scaled["average"] = 1 - (1 - options.stepsizes.average) ** count
    return options.stepsizes.model_copy(update=scaled)
