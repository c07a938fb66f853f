"""Shares and epochs for a budget of tokens. docs/explanation/mixing.md has the method."""
