"""Modbus over TCP and serial lines, read only."""
