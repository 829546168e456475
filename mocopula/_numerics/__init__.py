"""Random streams, alias tables, quadrature and recursions. They know no model."""
