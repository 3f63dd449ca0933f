"""Sessions and their handles: tokens, keys, the cache and its feed."""
