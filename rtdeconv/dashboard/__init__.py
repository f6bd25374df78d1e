"""The web page; an ordinary client of the daemon."""
