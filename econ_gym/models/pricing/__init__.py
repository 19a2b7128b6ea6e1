"""Pricing and auctions."""

CATALOGUE = {
    "BudgetBidding-v0": ("budget_bidding:BudgetBidding", None),
    "ContextualPricing-v0": ("contextual_pricing:ContextualPricing", None),
    "DurableGoods-v0": ("durable_goods:DurableGoods", None),
    "HotelRevenue-v0": ("hotel_revenue:HotelRevenue", None),
    "PerishablePricing-v0": ("perishable_pricing:PerishablePricing", None),
    "PostedPrice-v0": ("posted_price:PostedPrice", None),
    "SegmentPricing-v0": ("segment_pricing:SegmentPricing", None),
    "SequentialPrices-v0": ("sequential_prices:SequentialPrices", None),
    "TargetedPromotions-v0": ("targeted_promotions:TargetedPromotions", None),
}
