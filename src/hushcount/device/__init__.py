"""All that ships in an app. It imports nothing outside itself, and no NumPy."""
