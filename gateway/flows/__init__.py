"""Login, validation, refresh and revocation, without HTTP or Redis commands."""
