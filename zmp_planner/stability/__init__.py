"""A loaded machine on its ground, at rest and in motion: what the rules are asked about."""
