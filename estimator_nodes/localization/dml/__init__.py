"""Dynamic Markov Localization."""
