"""What `inspect` and `fit` say of a recording or a model."""
