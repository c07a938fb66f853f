"""An example plug-in package. The server loads it too, so torch is imported only to build."""
