"""CURVE authentication, and revoking keys."""
