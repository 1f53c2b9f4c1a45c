"""Read and write tables in files. Nothing here knows of labels or models."""
