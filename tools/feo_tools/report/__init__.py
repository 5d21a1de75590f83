"""A flight log as one self-contained HTML page."""
