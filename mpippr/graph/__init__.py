"""From files or arrays to one balanced vertex range on each rank."""
