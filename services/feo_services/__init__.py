"""The processes of a flight, and the bus and log that join them."""
