"""How sure a count is said to be, against how often it is right."""
