"""The channel models of 3GPP TR 38.901."""
