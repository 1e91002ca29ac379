"""Files, folders and pipes to recordings: their formats, names and times."""
