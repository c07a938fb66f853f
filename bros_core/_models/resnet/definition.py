"""`resnet18`: a convolutional network."""

from math import prod

from bros_core._definitions import ModelDefinition

RESNET = ModelDefinition(
    name="resnet18",
    summary="ResNet-18 for small images, with stages 1, 2, 4 and 8 times `width` wide",
    code=f"{__package__}.network:ResNet",
    presets={"small": {"width": 16, "stem_stride": 2}, "paper": {"width": 64, "stem_stride": 1}},
    defaults={
        "steps": 1000,
        "batch_size": 64,
        "stepsizes": {"upper": 0.005, "lower": 0.1, "auxiliary": 0.02, "average": 0.1},
        "upper_step": "adam",
        "weight_decay": 5e-4,
        "damping": 2,
        "auxiliary_bound": 10,
    },
    warmup_share=0.03,
    parameters=lambda m, inputs, outputs: m.width * (2724 * m.width + 8 * outputs),
    activations=lambda m, shape, outputs: (
        24 * m.width * prod(shape[:2]) // m.stem_stride**2 + 3 * outputs
    ),
)
