"""What a port to another language needs. Nothing here imports NumPy."""
