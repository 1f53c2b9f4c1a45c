"""The methods that solve the problem, one a file, behind the dispatcher in ``dispatch.py``."""
