"""Real servers, processes and sample data, which the tests and the benchmarks share."""
