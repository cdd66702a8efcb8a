# For simulation.launch.xml. Its ground is dry and just as it is mapped, which a vehicle's is not.
/**:
  ros__parameters:
    safety:
      grip: 1.05
      height_error: 0.0
