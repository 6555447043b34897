"""Bytes that come in packets, from a socket or from a capture of one."""
