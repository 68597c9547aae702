"""From capital to a decision. It uses the public measures alone, and none of the engine."""
