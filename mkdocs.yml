site_name: snjax
site_description: Self-normalized CUSUM tests for changes in the mean
theme:
  name: material
  font: false  # so that the site loads nothing from elsewhere
  palette:
    primary: teal
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.integrate
extra_css: [css/manual.css]
hooks: [scripts/manual.py]
watch: [notebooks, snjax, CONTRIBUTING.md, CHANGELOG.md]
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/climate.md
      - tutorials/eeg.md
      - tutorials/monte_carlo.md
      - tutorials/gallery.md
  - How-to guides:
      - Any series:
          - how-to/choose.md
          - how-to/changes.md
          - how-to/trends.md
          - how-to/monitor.md
          - how-to/report.md
          - how-to/migrate.md
      - Climate and EEG:
          - how-to/maps.md
          - how-to/climate.md
          - how-to/homogenize.md
          - how-to/evoked.md
          - how-to/band-power.md
      - Computing:
          - how-to/large-data.md
          - how-to/jax.md
          - how-to/simulate.md
          - how-to/backend.md
  - Explanation:
      - explanation/trust.md
      - The methods:
          - explanation/methods.md
          - explanation/cusum.md
          - explanation/auto.md
          - explanation/pooled.md
          - explanation/segment.md
          - explanation/trend.md
          - explanation/onset.md
          - explanation/monitor.md
          - explanation/others.md
          - explanation/paper.md
      - Measured:
          - measured/test.md
          - measured/simulated.md
          - measured/laws.md
          - measured/changes.md
          - measured/trends.md
          - measured/fields.md
          - measured/eeg.md
          - measured/monitor.md
          - measured/speed.md
  - Reference:
      - Python:
          - reference/api.md
          - reference/functions.md
          - reference/accessor.md
          - reference/classes.md
          - reference/data.md
          - reference/research.md
      - Input and output:
          - reference/command-line.md
          - reference/files.md
          - reference/time.md
          - reference/results.md
          - reference/pictures.md
          - reference/limits.md
      - Terms and sources:
          - reference/glossary.md
          - reference/bibliography.md
  - The project:
      - contributing.md
      - architecture.md
      - changelog.md
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            inherited_members: true
            members_order: source
            show_bases: false
            show_source: false
            separate_signature: true
            line_length: 100
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
