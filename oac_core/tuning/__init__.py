"""Constellations of least MSE: `starts` gives the first guesses, `descent` improves them, and `tune` chooses."""
