"""Events as arrays: decoding, and names as ids."""
