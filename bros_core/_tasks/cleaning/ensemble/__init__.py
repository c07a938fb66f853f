"""The ensemble: several models judge each row, weighed by how they do on trusted rows."""
