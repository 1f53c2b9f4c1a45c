"""Judge training labels: which are wrong, how many, and which to check next."""
