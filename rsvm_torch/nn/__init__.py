"""The ``torch.nn`` modules. Import them from ``rsvm_torch``."""
