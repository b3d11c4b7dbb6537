"""The `[data]` table: from its keys to the records, and to the steps at which results are wanted."""
