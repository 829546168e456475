"""What applications compute from a model's hooks."""
