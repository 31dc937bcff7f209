"""A saved model and new input give a table."""
