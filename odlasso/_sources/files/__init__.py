"""Users' files, read as they are. Nothing heavy is imported here, so that ``--help`` is quick."""
