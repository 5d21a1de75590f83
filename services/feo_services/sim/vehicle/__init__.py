"""One simulated Crazyflie: airframe and firmware."""
