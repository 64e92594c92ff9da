"""Turning a scenario into counts: `series` says what is still needed, `chunks` computes it, `pools` and
`cluster` say where, and `scheduler` keeps them busy."""
