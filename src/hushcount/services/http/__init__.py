"""The HTTP layer that the three services share."""
