"""Ground that yields and shears, and a machine on it."""
