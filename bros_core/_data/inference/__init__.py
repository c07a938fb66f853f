"""Reading the rows to predict as a model's training data was read. Nothing is fitted to them."""
