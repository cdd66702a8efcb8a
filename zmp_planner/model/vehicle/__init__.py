"""How a machine steers, is supported and answers its commands."""
