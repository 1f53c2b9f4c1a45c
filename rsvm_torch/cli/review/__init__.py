"""From a table with labels to the labels that are worth checking. Nothing here prints.

``io`` reads the table and writes the result, ``labels`` makes classes of its labels, and
``features`` has ``columns`` read the rest. ``findings`` judges the rows, ``page`` shows that and
asks about some of them, ``answers`` takes the replies in as ``checks``, and ``export`` writes the
corrected data.
"""
