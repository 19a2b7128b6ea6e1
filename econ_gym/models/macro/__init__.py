"""Macroeconomics and public finance."""

CATALOGUE = {
    "BrockMirman-v0": ("brock_mirman:BrockMirman", 100),
    "RealBusinessCycle-v0": ("real_business_cycle:RealBusinessCycle", 200),
}
