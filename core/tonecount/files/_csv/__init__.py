"""Text tables, as oscilloscopes, spreadsheets and scripts save them."""
