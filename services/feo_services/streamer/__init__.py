"""The streamer: the one process that owns the radio, and has the last word on what is flown."""
