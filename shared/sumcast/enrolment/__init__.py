"""Keys, certificates and the signed federation file."""
