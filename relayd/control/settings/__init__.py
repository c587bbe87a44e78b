"""The settings in force: the file's, the operator's, and those saved for a restart."""
