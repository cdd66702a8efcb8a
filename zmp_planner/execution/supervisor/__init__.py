"""Take goals, plan for them, and keep the running plan valid."""
