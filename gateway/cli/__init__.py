"""The `gateway` command: one file for each command group."""
