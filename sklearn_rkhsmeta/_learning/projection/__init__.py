"""From an average of processes to an ANOVA expansion."""
