"""Activation checkpointing: a model as segments, each of which is recomputed for its backward pass.

`torch.utils.checkpoint` saves nothing in a double backward, whose graph keeps what was recomputed.
For the files that a job resumes from, see `_training/checkpoints.py`.
"""
