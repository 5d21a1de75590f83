"""CRTP, the Crazyflie's protocol, from our side. Only `line`, `dongle` and `cache` touch the world."""
