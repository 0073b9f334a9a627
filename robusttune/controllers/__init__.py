"""The families of controllers. None knows the plant that it controls."""
