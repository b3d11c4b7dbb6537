"""The code of a user's model or law: how it travels to workers, and how two versions are told apart."""
