"""The web page that shows a running daemon; an ordinary client of it."""
