"""One module for each stage of a build, with its record and its task. `search` has their order."""
