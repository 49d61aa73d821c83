"""Early exercise: fitted rules, their duals, trees and meshes."""
