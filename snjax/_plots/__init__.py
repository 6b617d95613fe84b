"""Pictures of what was found. matplotlib is imported only when one is drawn."""
