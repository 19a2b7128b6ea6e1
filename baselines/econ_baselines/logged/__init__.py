"""Methods that get a log and no simulator. Each is also a plain function of a DataFrame."""
