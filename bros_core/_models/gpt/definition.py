"""`gpt`: a decoder for text."""

from bros_core._definitions import ModelDefinition

_PAPER = {"width": 1024, "depth": 16, "heads": 16, "mlp_width": 4096, "sequence_length": 256}

GPT = ModelDefinition(
    name="gpt",
    summary="a LLaMA-style decoder with a tied output head",
    code=f"{__package__}.network:Gpt",
    presets={
        "small": {"width": 96, "depth": 2, "heads": 2, "sequence_length": 64, "dropout": 0.0},
        "paper": _PAPER | {"dropout": 0.0},
    },
    mlp_ratio=8 / 3,
    # Rotary positions turn pairs of a head's features.
    head_multiple=2,
    defaults={
        "steps": 600,
        "batch_size": 16,
        "stepsizes": {"upper": 0.01, "lower": 1e-3, "auxiliary": 0.005},
        # A proxy on SGD learns too little to judge domains, and AdamW's state is twice its size.
        "optimizer": {"lower": "rmsprop"},
        "weight_decay": 5e-4,
        "damping": 2,
        "auxiliary_bound": 10,
    },
    warmup_share=0.02,
    parameters=lambda m, _, tokens: m.width * (tokens + m.depth * (4 * m.width + 3 * m.mlp_width)),
    smooth=True,
    llama_style=True,
)
