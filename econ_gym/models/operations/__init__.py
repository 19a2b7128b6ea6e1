"""Operations and natural resources."""

CATALOGUE = {
    "CarbonProduction-v0": ("carbon_production:CarbonProduction", 100),
    "Cobweb-v0": ("cobweb:Cobweb", 500),
    "Fishery-v0": ("fishery:Fishery", 500),
    "LostSales-v0": ("lost_sales:LostSales", 1000),
    "RiskyInventory-v0": ("risky_inventory:RiskyInventory", None),
    "SupplyChain-v0": ("supply_chain:SupplyChain", 500),
    "WindFarm-v0": ("wind_farm:WindFarm", None),
}
