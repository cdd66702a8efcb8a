"""Pictures. Only these need Matplotlib."""
