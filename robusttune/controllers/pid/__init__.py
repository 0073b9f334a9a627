"""PID control of one loop or several, with limits, anti-windup and a bumpless start."""
