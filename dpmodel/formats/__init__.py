"""Files in and out: compiled models, solutions and policies."""
