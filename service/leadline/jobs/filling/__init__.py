"""The steps by which `leadline repair` finds bad samples and fills them in."""
