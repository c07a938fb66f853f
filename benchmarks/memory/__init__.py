"""Peak memory and step time of each solver, beside textbook MA-SOBA."""
