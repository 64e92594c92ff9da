"""The 5G LDPC code, its decoder, and the modulation and coding schemes."""
