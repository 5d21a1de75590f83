"""CRTP, the Crazyflie's protocol, from our side. Only `line` and `cache` touch the world."""
