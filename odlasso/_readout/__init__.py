"""What a result owes to the coding: its names, its centres and its warnings. See ``readout.py``."""
