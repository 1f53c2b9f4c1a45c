"""Keep the head fitted to the backbone as it is, whenever that is validated, saved or left.

``callback`` decides when, and ``fitting`` fits. Training rows are copied by ``stored``, wait on
their device in ``backlog``, and are thinned by ``sample``. ``replay`` runs the backbone on them
again, and ``calibrating`` uses the validation rows.
"""

from rsvm_torch.lightning.refit.callback import HeadKeeper, Room

__all__ = ["HeadKeeper", "Room"]
