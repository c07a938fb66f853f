"""The ensemble's members, and their training."""
