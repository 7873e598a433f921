"""The top items over time: discovery supplies names, and sketches rank them."""
