"""Does the simulation approach the ODE?"""
