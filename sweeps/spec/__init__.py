"""From a TOML file or a dict to a sweep that is known to be runnable."""
