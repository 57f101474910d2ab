"""What marching in time needs: the clock, the scheme, the stored states, and two short cuts."""
