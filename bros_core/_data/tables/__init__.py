"""Tables. A first pass finds what each column holds, and a second encodes it."""
