"""Tools for working on many clients at once: columns, processes, randomness and sealing."""
