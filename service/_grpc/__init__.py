"""The gRPC adapter: a message in, one call to the application, a message out."""
