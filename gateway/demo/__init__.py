"""nginx, the gateway, Redis and a sample app, started together."""
