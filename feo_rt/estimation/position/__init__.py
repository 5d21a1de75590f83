"""Where a vehicle is: measurements from a source, judged once against its own sensors."""
