"""From a Scenario to arrays: assembly, draws and the compiled tile."""
