"""Demo data, local simulation, the report and the audit."""
