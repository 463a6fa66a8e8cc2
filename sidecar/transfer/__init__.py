"""History into the historian, and out of it."""
