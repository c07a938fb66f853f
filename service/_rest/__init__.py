"""The REST adapter: HTTP in, one call to the application, HTTP out."""
