"""The paper's four experiments, with every solver. See docs/reference/paper-results.md."""
