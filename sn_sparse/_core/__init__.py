"""The protocols that the layers above speak: objective, Hessian, metric and penalty."""
