"""Our own methods. ``batches.py`` is the way in, and ``newton.py`` does most of the work."""
