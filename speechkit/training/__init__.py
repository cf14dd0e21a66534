"""Training acoustic models and duration models. The modules at this level serve every kind of model."""
