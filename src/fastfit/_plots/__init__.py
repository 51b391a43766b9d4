"""Results as Matplotlib figures. `kinds.py` is the way in, and loads Matplotlib on demand."""
