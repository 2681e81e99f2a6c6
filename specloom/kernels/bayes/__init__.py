"""Bayesian separation by Gibbs sampling."""
