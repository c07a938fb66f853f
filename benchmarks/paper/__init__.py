"""The paper's four experiments, with every solver. Writes docs/results.md."""
