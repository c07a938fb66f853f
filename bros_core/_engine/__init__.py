"""Sketched gradients and Hessian products of a model, without any full-size gradient.

Weights keep PyTorch's layout, so the paper's m×n block is an (n, m, ...) tensor whose
axis 1 is projected: a linear layer's inputs, a convolution's input channels, an
embedding's hidden side.
"""
