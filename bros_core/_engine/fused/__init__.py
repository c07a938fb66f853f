"""Functions for our own models, whose two derivatives the engine takes by hand.

Autograd would keep each intermediate value, and these keep only their inputs. Outside the engine's
passes they are PyTorch's plain operations.
"""
