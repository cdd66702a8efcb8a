"""What a machine is: its bodies and loads, and how it is supported, steers and answers."""
