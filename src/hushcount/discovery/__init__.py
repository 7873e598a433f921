"""Finding items that nobody listed: the selector and the analyzer's side of it."""
