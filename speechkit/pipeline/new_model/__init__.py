"""Making a model in the user's phones from the recordings that are to be aligned."""
