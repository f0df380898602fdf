"""The Markov chains of Shao et al., which make a bed conserve mass block by block."""
