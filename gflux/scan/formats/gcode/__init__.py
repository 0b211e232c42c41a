"""G-code: its words, what they do, and its reader."""
