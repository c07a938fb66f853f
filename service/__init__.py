"""The job service: its store, its application layer and the adapters over them.

It is used through REST, gRPC and the `bros` command, and offers no public Python names.
"""

__all__: list[str] = []
