"""How often verdicts, intervals and advice are right, over a gallery of models. See docs/calibration.md."""
