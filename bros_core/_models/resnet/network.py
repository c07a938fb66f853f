"""ResNet-18 for small images: a 3×3 stem and no pooling. Tensors have torchvision's names."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bros_core._engine import CHANNELS_LAST_WIDTH, Segment, SegmentedModel
from bros_core._spec import ModelSpec


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, padding=1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential()
        if stride > 1:
            shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False)
            self.downsample.extend([shortcut, nn.BatchNorm2d(outputs)])

    def forward(self, hidden: Tensor) -> Tensor:
        update = self.bn2(self.conv2(functional.relu(self.bn1(self.conv1(hidden)))))
        return functional.relu(update + self.downsample(hidden))


class ResNet(SegmentedModel):
    def __init__(self, spec: ModelSpec, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        channels = spec.size("width")
        self.conv1 = nn.Conv2d(
            shape[0], channels, 3, spec.size("stem_stride"), padding=1, bias=False
        )
        self.bn1 = nn.BatchNorm2d(channels)
        self._layers = []
        for number, stride in enumerate((1, 2, 2, 2), start=1):
            inputs, channels = channels, stride * channels
            layer = nn.Sequential(_Block(inputs, channels, stride), _Block(channels, channels, 1))
            self.add_module(f"layer{number}", layer)
            self._layers.append(layer)
        self.fc = nn.Linear(channels, classes)

    def segments(self) -> list[Segment]:
        blocks = [Segment(block) for layer in self._layers for block in layer]
        return [Segment(self._stem), *blocks, Segment(self._classify)]

    def split(self, depth: int) -> tuple[list[str], int]:
        layers = [f"layer{number + 1}" for number in range(depth)]
        return ["conv1", "bn1", *layers], 1 + 2 * depth

    def _stem(self, images: Tensor) -> Tensor:
        # Every later layer keeps the layout. With the channels last, convolutions are faster.
        wide = self.conv1.out_channels >= CHANNELS_LAST_WIDTH
        layout = torch.channels_last if wide else torch.contiguous_format
        # The layout of an image with one channel is ambiguous, so that of the output is set too.
        hidden = self.conv1(images.contiguous(memory_format=layout))
        return functional.relu(self.bn1(hidden.contiguous(memory_format=layout)))

    def _classify(self, hidden: Tensor) -> Tensor:
        logits: Tensor = self.fc(hidden.mean((2, 3)))
        return logits
