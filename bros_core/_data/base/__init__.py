"""What every reader builds on: the types, the limits and the refusals."""
