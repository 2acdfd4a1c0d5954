"""Which sizes a search must cover, whatever its family and solver."""
