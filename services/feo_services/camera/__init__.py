"""The camera service: frames in, and looks out."""
