"""OPC UA: reading channels, and writing alarms back over the same connection."""
