"""What a notebook holds, as rows for a model: tables with their types, and sparse matrices."""
