"""Sequencing: the best order of a given set of turns."""
