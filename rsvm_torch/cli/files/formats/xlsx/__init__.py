"""The parts of an xlsx file: edit them where they are, or make new ones."""
