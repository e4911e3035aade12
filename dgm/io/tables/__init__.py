"""Tables in text, spreadsheets and frames, and joining them by name."""
