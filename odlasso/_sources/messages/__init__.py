"""Messages of finished rows, in JSON or Arrow, and commands."""
