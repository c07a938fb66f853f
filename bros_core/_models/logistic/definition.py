"""`logistic`: a fully connected network with no hidden layer."""

from bros_core._definitions import ModelDefinition

LOGISTIC = ModelDefinition(
    name="logistic",
    summary="one linear layer",
    code="bros_core._models.mlp.network:Mlp",
    defaults={
        "stepsizes": {"lower": 0.3, "auxiliary": 0.1},
        "weight_decay": 0.0005,
        "damping": 0.05,
        # The probe's noise is strongest at the tiny ranks of narrow tables.
        "min_rank": 8,
    },
    parameters=lambda sizes, inputs, outputs: (inputs + 1) * outputs,
    activations=lambda sizes, shape, outputs: 3 * outputs,
)
