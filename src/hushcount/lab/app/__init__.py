"""An app's life, replayed from a log of its runs through the rules of the client and servers."""
