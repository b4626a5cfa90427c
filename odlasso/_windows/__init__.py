"""Count windows over each key's rows or events."""
