"""Learners that plan with a model of their own making, and those that they are compared with."""
