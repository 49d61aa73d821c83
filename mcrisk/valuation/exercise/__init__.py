"""Early exercise: the Longstaff–Schwartz rule, dual upper bounds, random trees and meshes."""
