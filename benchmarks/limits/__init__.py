"""How often the 95% limits hold the truth, and how wide they are."""
