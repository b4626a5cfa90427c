"""The distributions of the response, and their links. Readers import these, so SciPy stays out."""
