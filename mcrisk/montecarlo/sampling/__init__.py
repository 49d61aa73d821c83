"""Ways of drawing. A sampler shapes normals and weights, and knows no model or product."""
