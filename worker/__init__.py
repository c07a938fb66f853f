"""Workers: each claims a job, supervises its training process and reports to the store.

They are run by `bros serve` and `bros worker`, and offer no public Python names.
"""

__all__: list[str] = []
