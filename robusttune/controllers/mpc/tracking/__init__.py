"""The tracking form: weights on outputs and moves, with an estimator that removes offsets."""
