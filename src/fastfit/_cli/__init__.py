"""The `fastfit` command. Until the flags are read, nothing heavier than NumPy is imported."""
