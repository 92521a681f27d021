"""Saying why the answer is what it is: reasons, what sets Γ, comparisons, and the outages left out."""
