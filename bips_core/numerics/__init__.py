"""Machine arithmetic: compiling, vector lanes, exp and log, draws and the generator."""
