"""The fitted model, which chains the steps and answers questions in the data's own units."""
