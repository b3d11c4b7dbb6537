"""The particle systems of continuous time."""
