"""One module per kind of result, each with `figure(result) -> Figure`."""
