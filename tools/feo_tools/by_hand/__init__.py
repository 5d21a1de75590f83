"""`feo check --by-hand`: a vehicle is carried, motors off, and its own sensors are set against mocap."""
