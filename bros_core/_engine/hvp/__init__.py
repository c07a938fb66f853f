"""Gradients and Hessian-vector products (HVPs), exact or by finite differences."""
