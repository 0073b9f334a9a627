"""The exported C as a co-simulation FMU, of FMI 2.0."""
