"""`mlp`: a fully connected network."""

from bros_core._definitions import ModelDefinition

MLP = ModelDefinition(
    name="mlp",
    summary="fully connected layers with ReLU",
    code=f"{__package__}.network:Mlp",
    presets={"small": {"width": 256, "depth": 2}},
    defaults={
        "steps": 2000,
        "stepsizes": {"lower": 0.3},
        # The probe's noise grows with Z and can feed on itself, so deep models damp and bound Z.
        "damping": 0.5,
        "auxiliary_bound": 10,
        "min_rank": 8,
    },
    parameters=lambda m, inputs, outputs: (
        (inputs + 1) * m.width + (m.width + 1) * ((m.depth - 1) * m.width + outputs)
    ),
    activations=lambda m, shape, outputs: 8 * m.depth * m.width + 3 * outputs,
)
