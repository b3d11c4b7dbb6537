"""Where the time of a step goes: the model's methods, their lines and their calls, and the engine."""
