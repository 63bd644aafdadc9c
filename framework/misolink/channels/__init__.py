"""Channel models, and readers for users' own matrices."""
