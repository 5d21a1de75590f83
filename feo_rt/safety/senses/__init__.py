"""What the streamer believes of a vehicle, from its poses and its own sensors."""
