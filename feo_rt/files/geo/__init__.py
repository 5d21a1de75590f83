"""Files that are placed on Earth: polygons, rasters, missions and tracks."""
