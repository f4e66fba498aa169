"""Control decisions: readings and the time come in, a decision goes out. Private to Farpoint."""
