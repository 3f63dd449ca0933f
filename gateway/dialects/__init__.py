"""The login APIs of existing apps, each a translation over the core."""
