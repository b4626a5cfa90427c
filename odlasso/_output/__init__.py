"""What leaves the process: result messages, dead letters and CSV."""
