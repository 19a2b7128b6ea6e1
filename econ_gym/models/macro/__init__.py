"""Macroeconomics and public finance."""

CATALOGUE = {
    "BrockMirman-v0": ("brock_mirman:BrockMirman", 100),
    "BrockMirmanContinuous-v0": ("brock_mirman_continuous:BrockMirmanContinuous", 100),
    "ConsumptionSavings-v0": ("consumption_savings:ConsumptionSavings", 100),
    "MonetaryPolicy-v0": ("monetary_policy:MonetaryPolicy", 200),
    "OptimalTax-v0": ("optimal_tax:OptimalTax", None),
    "RealBusinessCycle-v0": ("real_business_cycle:RealBusinessCycle", 200),
}
