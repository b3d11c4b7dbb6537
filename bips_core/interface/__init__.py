"""What a model offers and the record that it sees, and how both are called and tried."""
