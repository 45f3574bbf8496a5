"""Claims about a system, held against its simulation."""
