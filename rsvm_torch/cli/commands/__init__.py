"""The commands of ``rsvm``, each in a file of its name. All the printing is here."""
