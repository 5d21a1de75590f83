"""Planning around 3D objects: what `feo inspect` reads, checks and draws."""
