"""How well hypergradients foresee real retraining, by the linear datamodeling score (LDS)."""
