"""Turn sensor messages into the machine's state and its measured margin."""
