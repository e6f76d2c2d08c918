"""The null models: ways to draw outcomes under which the model is true, and to fit them again."""
