site_name: snjax
site_description: Self-normalized CUSUM tests for changes in the mean
theme:
  name: readthedocs
nav:
  - Getting started: index.md
  - Which test, and when not to trust it: which-test.md
  - When, how much and what: changes.md
  - Trends and shapes: trends.md
  - Covariates, Sen's slope, and changes of trend: regression.md
  - Pictures: pictures.md
  - Recipes: recipes.md
  - Labelled data and result files: results.md
  - Time, cycles and seasons: time.md
  - Command line: command-line.md
  - EEG: eeg.md
  - Onsets, and two groups: evoked.md
  - Monte Carlo studies: simulation.md
  - Reading files: files.md
  - Moving from other tools: migrating.md
  - The method: method.md
  - Scorecard: scorecard.md
  - The paper, reproduced: paper.md
  - Speed and scale: speed.md
  - Limits: limits.md
  - API: api.md
  - Docstrings: reference.md
  - Writing a backend: backends.md
  - Architecture: architecture.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            inherited_members: true
            show_source: false
            heading_level: 3
            docstring_options:
              warn_missing_types: false
