"""A user's model, law or other function: how it travels to workers, is hashed, and is kept as text."""
