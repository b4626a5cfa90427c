"""The job's Java side: a Maven module, and its build on first use."""
