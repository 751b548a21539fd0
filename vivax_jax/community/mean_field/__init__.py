"""The engine that follows shares of people in place of each person, and so is deterministic and differentiable."""
