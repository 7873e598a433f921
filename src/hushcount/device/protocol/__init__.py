"""What a port to another language needs. Nothing here imports NumPy."""

# Defining a kind of task is what lets `Task.from_json` read it.
from . import survey as survey
