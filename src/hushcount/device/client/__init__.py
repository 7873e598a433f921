"""One device: randomize, seal and send. Nothing here imports NumPy."""
