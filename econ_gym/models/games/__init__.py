"""Games."""

CATALOGUE = {
    "Aiyagari-v0": ("aiyagari:Aiyagari", 300),
    "Bertrand-v0": ("bertrand:Bertrand", None),
    "Cournot-v0": ("cournot:Cournot", None),
    "KuhnPoker-v0": ("kuhn_poker:KuhnPoker", None),
    "LinearQuadraticMeanField-v0": ("linear_quadratic_mean_field:LinearQuadraticMeanField", None),
    "LogitPricing-v0": ("logit_pricing:LogitPricing", 500),
    "QualityLadder-v0": ("quality_ladder:QualityLadder", 200),
    "Screening-v0": ("screening:Screening", None),
}

#: The games whose agents move in turn, and which therefore have no parallel environment.
SEQUENTIAL = ("KuhnPoker-v0", "Screening-v0")
