"""Replacement and optimal stopping."""

CATALOGUE = {
    "BusEngine-v0": ("bus_engine:BusEngine", 200),
    "EngineReplacement-v0": ("engine_replacement:EngineReplacement", 100),
    "FleetReplacement-v0": ("fleet_replacement:FleetReplacement", 100),
    "JobSearch-v0": ("job_search:JobSearch", 200),
}
