"""The proxy's side: nginx config generation and the doctor."""
