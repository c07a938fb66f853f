"""`gpt`: a decoder for text."""

from pydantic import ValidationError

from bros_core._definitions import Fields, ModelDefinition
from bros_core._models.activations import transformer_activations
from bros_core._spec import ModelSpec

_PAPER = {"width": 1024, "depth": 16, "heads": 16, "mlp_width": 4096, "sequence_length": 256}
_LARGE = 3 * 10**8
# An adaptive step moves a layer's outputs by β times its width. At 3, two steps ruin a model.
_LARGEST_STEPSIZE, FULL_STEP_WIDTH = 1e-3, 150


def _parameters(sizes: ModelSpec, _: int, tokens: int) -> int:
    width, depth, inner = map(sizes.size, ("width", "depth", "mlp_width"))
    return width * (tokens + depth * (4 * width + 3 * inner))


def _suited(upper: str | None, given: Fields) -> Fields | None:
    """A small model keeps all its activations, for speed. A large one needs the room."""
    if upper != "domains":
        return None
    try:
        sizes = ModelSpec.model_validate({**given, "name": GPT.name})
    except ValidationError:
        return {}
    stepsize = _LARGEST_STEPSIZE * min(1, FULL_STEP_WIDTH / sizes.size("width"))
    return {
        "keep_activations": 1.0 if _parameters(sizes, 0, 0) < _LARGE else 0.35,
        "stepsizes": {"lower": float(f"{stepsize:.2g}")},
    }


GPT: ModelDefinition = ModelDefinition(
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
        "stepsizes": {"upper": 0.01, "lower": _LARGEST_STEPSIZE, "auxiliary": 0.005},
        # A proxy on SGD learns too little to judge domains, and AdamW's state is twice its size.
        "optimizer": {"lower": "rmsprop"},
        "weight_decay": 5e-4,
        "damping": 2,
        "auxiliary_bound": 10,
    },
    warmup_share=0.02,
    suited=_suited,
    parameters=_parameters,
    activations=lambda m, shape, tokens: transformer_activations(m, m.sequence_length, tokens),
    smooth=True,
    llama_style=True,
)
