"""Records drawn from a model, with their hidden paths."""
