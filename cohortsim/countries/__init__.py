"""Every country's rates, derived from the UN's, and the scenarios that are written from them."""
