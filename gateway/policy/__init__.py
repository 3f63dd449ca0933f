"""Rules, paths, addresses and CSRF. No I/O."""
