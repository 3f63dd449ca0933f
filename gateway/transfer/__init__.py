"""Users in and out of files: import, export, backup and restore."""
