"""What an order scores under each criterion, and what a tone must bring to be counted."""
