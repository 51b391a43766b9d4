"""Files as people save them, read into a frame. `read.py` is the way in."""
