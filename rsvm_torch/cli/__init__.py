"""The command ``rsvm``. The library never imports it."""
