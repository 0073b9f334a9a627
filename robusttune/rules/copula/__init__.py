"""Algorithm 2 of Chin et al., whose claim assumes a Gaussian copula."""
