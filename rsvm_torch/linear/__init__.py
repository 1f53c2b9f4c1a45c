"""Linear models: ``preprocessing`` prepares the rows, ``search`` fits and chooses among models, and
``estimators`` has the scikit-learn classes. The head and the classifier share the search.
"""
