"""The paper's figures, claims and defaults."""
