"""The pages: sign-in, account and admin console."""
