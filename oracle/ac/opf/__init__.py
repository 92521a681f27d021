"""The AC optimal power flow, with the outages that shape its cost, for an interior-point solver."""
