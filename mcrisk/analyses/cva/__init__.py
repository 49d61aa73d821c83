"""The `cva` kind: a netting set's exposure profiles, collateral, CVA and DVA."""
