"""The large-sample tests and their registry."""
