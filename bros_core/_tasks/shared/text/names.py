"""What the definitions of tasks on rows of text share. No torch."""

PRETRAINED = "pretrained"
