"""Starts servers and workers, and has the subcommands of `bros` that run where they do.

It puts `service` and `worker` together, and offers no public Python names.
"""

__all__: list[str] = []
