"""The jobs of the small tools that search archives of features, or build a graph for that."""
