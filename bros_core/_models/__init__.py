"""The built-in models, a folder each. A definition needs no torch, and names the code that does."""

from bros_core._models.gpt.definition import GPT
from bros_core._models.logistic.definition import LOGISTIC
from bros_core._models.mlp.definition import MLP
from bros_core._models.pretrained.definition import PRETRAINED
from bros_core._models.resnet.definition import RESNET
from bros_core._models.vit.definition import VIT

BUILTIN_MODELS = (LOGISTIC, MLP, VIT, GPT, RESNET, PRETRAINED)
