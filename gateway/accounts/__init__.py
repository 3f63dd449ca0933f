"""Users, roles, passwords and the limits on guessing them."""
