"""From an occurrence's transform to the total's law, on a grid."""
