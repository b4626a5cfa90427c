"""One module per file format, each of which yields the same chunks of raw cells."""
