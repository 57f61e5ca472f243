"""Reading the engineering data model of PowerModelsDistribution, from JSON."""
