"""What every service runs in: core, shell, ticks, supervision and the table of services."""
