"""The case study of Wang et al. (section VI), recomputed, with a verdict on each of its claims."""
