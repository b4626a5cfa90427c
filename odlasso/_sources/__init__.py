"""Every way in. Each ends in the typed columns of ``_columns``, or in finished rows."""
