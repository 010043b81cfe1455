"""A market game for a class. `game.py` has its course, `lessons/` its markets, and `server.py` puts it on the web."""
