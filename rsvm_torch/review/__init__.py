"""``rsvm review``: from a spreadsheet to the labels worth checking."""
