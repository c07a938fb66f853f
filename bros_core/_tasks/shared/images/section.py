"""The section of the spec that the tasks on images share."""

from pydantic import Field

from bros_core._fields import Fraction, Integer, NonNegative, Number, Probability, Section


class Augmentation(Section):
    """Random changes to the training images. Zero or false turns one off, and null all."""

    crop: Number = Field(0.125, ge=0, le=0.5)
    """Largest shift of a random crop, as a share of the image's side."""
    flip: bool = True
    """Mirror images left to right. Turn it off for digits and text."""
    rand_augment: Integer = Field(2, ge=0, le=10)
    """RandAugment's operations per image."""
    magnitude: Probability = 0.3
    """Their strength, where 1 is the largest."""
    erasing: Probability = 0.25
    """The chance of blanking a box."""
    mixup: NonNegative = 0.2
    """α of the Beta(α, α) that mixes two images. With `cutmix` too, each batch takes one."""
    cutmix: NonNegative = 1.0
    """The same for pasting a box of one image into another."""
    label_smoothing: Fraction = 0.1
