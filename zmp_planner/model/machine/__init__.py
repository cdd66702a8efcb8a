"""A machine: its bodies, limits, support and ground wrench."""
