"""Frames in which users may take several turns."""
