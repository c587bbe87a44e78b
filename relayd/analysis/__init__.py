"""What a journal shows: the report and the replay."""
