"""The one pipeline: sampler, model, product, tally. Every analysis is built on it."""
