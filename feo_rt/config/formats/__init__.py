"""One reader for each file format. They take bytes, and know nothing of scenarios."""
