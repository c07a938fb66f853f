"""From rows of any kind to the features that the members learn from."""
