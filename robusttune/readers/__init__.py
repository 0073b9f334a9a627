"""MAT, NPZ, CSV and Excel files to arrays with names and units. They know no campaign."""
