"""The shared frailty model of survival analysis."""
