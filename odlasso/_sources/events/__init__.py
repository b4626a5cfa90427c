"""Raw events, from bytes to fields. Start at ``reader.py``."""
