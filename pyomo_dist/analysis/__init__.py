"""What a researcher takes out of a model: matrices, sensitivities, and the causes of errors."""
