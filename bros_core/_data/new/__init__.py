"""Reading new rows as a model's training data was read. Nothing is fitted to them."""
