"""The mocap service: streamed frames in, each vehicle's state out."""
