"""`scripts/check-image`."""
