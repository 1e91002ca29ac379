"""Encoding, sockets, keys and the client."""
