"""The `bros` command and the HTTP client behind it. It offers no public Python names."""

__all__: list[str] = []
