"""Sign-in in front of any app behind nginx."""
