"""The tables that users save: point lists and recordings."""
