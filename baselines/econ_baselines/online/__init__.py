"""Learners that are judged by what they lose on the way: bandits, and agents that plan."""
