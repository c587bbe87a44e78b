"""The relay's action and power for each turn of a given order."""
