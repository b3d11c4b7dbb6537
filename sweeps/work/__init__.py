"""From what a store lacks to tasks, and from tasks to results."""
