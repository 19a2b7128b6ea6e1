"""How far a policy is from optimal."""
