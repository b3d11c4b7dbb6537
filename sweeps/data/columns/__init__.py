"""The columns that a spec asks for, as numbers and times. Every reader ends here."""
