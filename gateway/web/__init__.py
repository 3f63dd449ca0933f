"""HTTP: /validacion, the gateway's own API, cookies, CORS and errors."""
