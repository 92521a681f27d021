"""The parts of `advise`: the couplers that the DC model proposes, their ranking in AC, and the answer."""
