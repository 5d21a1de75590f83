"""Flight logs: one MCAP file that holds every message and all that is needed to understand them."""
