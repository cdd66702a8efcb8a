"""The kinds of goal that a request can have."""
