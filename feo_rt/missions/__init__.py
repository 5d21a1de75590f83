"""From a plan on a site to straight legs that an autopilot flies, and from flown tracks back to a map."""
