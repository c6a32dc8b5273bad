"""What stands around a gateway on one machine: its clock, its master and its registers."""
