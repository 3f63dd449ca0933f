"""The admin console. Its pages exist only on a site with `admin = true`."""
