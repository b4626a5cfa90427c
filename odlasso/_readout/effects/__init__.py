"""An experiment's effects: what each arm would give, averaged over the rows so far."""
