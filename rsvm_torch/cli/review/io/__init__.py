"""The files of a review: the table that it reads, and the result and the report that it writes."""
