"""Treatment choice and causal inference."""

CATALOGUE = {
    "GreedyCasino-v0": ("greedy_casino:GreedyCasino", None),
    "HomeVisits-v0": ("home_visits:HomeVisits", None),
    "HomeVisitsEffects-v0": ("home_visits_effects:HomeVisitsEffects", None),
    "HomeVisitsThreshold-v0": ("home_visits_threshold:HomeVisitsThreshold", None),
    "HomeVisitsTwoStage-v0": ("home_visits_two_stage:HomeVisitsTwoStage", None),
    "ParallelBandit-v0": ("parallel_bandit:ParallelBandit", None),
    "RetailFunnel-v0": ("retail_funnel:RetailFunnel", 50),
    "TreatmentBandit-v0": ("treatment_bandit:TreatmentBandit", None),
}
