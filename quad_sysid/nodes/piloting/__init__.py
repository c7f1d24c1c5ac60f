"""The two nodes that may command a vehicle: thin adapters of `quad_sysid.piloting`."""
