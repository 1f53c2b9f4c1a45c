"""Keep the head fitted to the backbone as it is, whenever that is validated, saved or left.

``callback`` decides when, and ``fitting`` fits. Training rows are copied by ``stored``, wait on
their device in ``backlog``, and are thinned by ``sample``. ``replay`` runs the backbone on them
again, and ``calibrating`` uses the validation rows.

A refit is due when the sample, or a checksum of the backbone's weights, has changed. Until the last
epoch ends it uses a quarter of the rows and does no search. If too few inputs fit, the sample keeps
features, and brings them up to date by a linear map. Under DDP the ranks exchange features and all
take rank 0's classifier, but an emergency checkpoint uses only the saving rank's rows, since the
others may not answer.

On a device a step waits when the head solves, when the backlog is full, and at an epoch's end.
Under DDP every step waits once, to agree on whether the epoch goes on.
"""

from rsvm_torch.lightning.refit.callback import HeadKeeper, Room

__all__ = ["HeadKeeper", "Room"]
