"""What the commands that start or steer a flight share."""
