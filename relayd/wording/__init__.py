"""The figures, sentences and tables that the terminal and the page both show, as plain text."""
