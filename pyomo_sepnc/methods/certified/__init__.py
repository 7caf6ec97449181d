"""The global method: an envelope LP, domain reduction, then a tree or a series of MILPs."""
