"""Load a `hyper_representation` job's representation.safetensors in plain PyTorch, without BROS.

python load_representation.py representation.safetensors
"""

import json
import sys
from collections import OrderedDict

import torch
from safetensors import safe_open
from safetensors.torch import load_file
from torch import nn


class BasicBlock(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(before, after, 3, after // before, 1, bias=False)
        self.conv2 = nn.Conv2d(after, after, 3, 1, 1, bias=False)
        self.bn1, self.bn2 = nn.BatchNorm2d(after), nn.BatchNorm2d(after)
        shrink = nn.Sequential(nn.Conv2d(before, after, 1, 2, bias=False), nn.BatchNorm2d(after))
        self.downsample = shrink if after > before else nn.Identity()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return (self.downsample(x) + self.bn2(self.conv2(self.bn1(self.conv1(x)).relu()))).relu()


class Scaling(nn.Module):
    """Takes images as the job was given them: N×H×W or N×H×W×C, in their own units."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        for name, shape in (("low", ()), ("span", ()), ("mean", channels), ("deviation", channels)):
            self.register_buffer(name, torch.zeros(shape))

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        pixels = (images.float().reshape(*images.shape[:3], -1) - self.low) / self.span
        return ((pixels - self.mean) / self.deviation).permute(0, 3, 1, 2)


def load(path: str) -> nn.Module:
    with safe_open(path, "pt") as file:
        spec = json.loads(file.metadata()["spec"])
    tensors = load_file(path)
    width, channels = tensors["conv1.weight"].shape[:2]
    layers = OrderedDict(
        input=Scaling(channels),
        conv1=nn.Conv2d(channels, width, 3, spec["model"]["stem_stride"], 1, bias=False),
        bn1=nn.BatchNorm2d(width),
        relu=nn.ReLU(),
    )
    for stage in range(spec["representation"]["stages"]):
        before, width = width, 2 * width if stage else width
        layers[f"layer{stage + 1}"] = nn.Sequential(
            BasicBlock(before, width), BasicBlock(width, width)
        )
    network = nn.Sequential(layers)
    network.load_state_dict(tensors)
    return network.eval()


if __name__ == "__main__":
    print(load(sys.argv[1]))
