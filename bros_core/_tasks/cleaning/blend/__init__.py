"""The blend: several judges of each row, weighed by how well they do on held-out trusted rows."""
