"""Random projectors, and layers that form weight gradients only in a projector's subspace."""
