"""Redis plumbing."""
