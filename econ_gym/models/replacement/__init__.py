"""Replacement and optimal stopping."""

CATALOGUE = {
    "EngineReplacement-v0": ("engine_replacement:EngineReplacement", 100),
    "FleetReplacement-v0": ("fleet_replacement:FleetReplacement", 100),
    "JobSearch-v0": ("job_search:JobSearch", 200),
}
