"""The pumps that fill tanks, in the control loop."""
