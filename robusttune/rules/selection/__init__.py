"""BayesRS, from Goerder and Kolonko, "Ranking and Selection: A New Sequential Bayesian Procedure
for Use with Common Random Numbers", and KN++ beside it. Equation numbers are theirs."""
