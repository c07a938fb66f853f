"""The single loop that every solver shares: its state, step sizes and optimizers."""
